package compile

import (
	"reflect"
	"regexp"
	"slices"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/radix"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/engine/trie"
)

// A Snapshot is a compiled policy. It never changes, and is safe for concurrent
// use.
type Snapshot struct {
	index  index.Index
	rules  *Rules
	ruleAt []uint32 // by the place of a rank
}

// Index returns what decisions read. Its type is internal to the module.
func (s *Snapshot) Index() *index.Index { return &s.index }

// Rules returns the rules that s was compiled from.
func (s *Snapshot) Rules() *Rules { return s.rules }

// RuleName returns the name of the rule that gives r, or "" for rank.None.
func (s *Snapshot) RuleName(r rank.Rank) string {
	if r == rank.None {
		return ""
	}
	return s.rules.name(&s.rules.rules[s.ruleAt[r.Place()]])
}

// Size returns the bytes that decisions read from, and those plus the table of
// rules. Compiled regular expressions are not counted.
func (s *Snapshot) Size() (read, total int) {
	read = s.index.Code.Mem.Len()
	return read, read + 4*cap(s.ruleAt) + cap(s.rules.text) +
		cap(s.rules.rules)*int(reflect.TypeFor[rule]().Size()) +
		cap(s.rules.steps)*int(arena.Size[guard.Step]())
}

// Compile returns the snapshot of rs, in time linear in its size.
func (rs *Rules) Compile() *Snapshot {
	s := &Snapshot{rules: rs}
	c := compiler{Rules: rs}
	c.ranks, s.ruleAt = rs.rank()

	// Enough for a trie without shared prefixes, as a rule.
	const perRule, perStep = 56, 20
	c.mem = arena.NewBuilder(len(rs.text) + perRule*len(rs.rules) + perStep*len(rs.steps))
	c.guards = guard.NewWriter(c.mem, rs.allText(), func(text string) *regexp.Regexp { return rs.regexes[text].Regexp })

	bySpace, byScope := rs.partition()
	for d := range index.Directions {
		for i, members := range bySpace[d] {
			if len(members) > 0 || d <= index.Subscribing { // The zero trie is empty.
				s.index.Tries[d][i] = c.trie(d, members)
			}
			if len(members) > 0 && d == index.FilterDenies {
				s.index.JudgesFilters = true
			}
		}
	}
	for i, members := range byScope {
		c.programs = c.programs[:0]
		for _, m := range members {
			c.programs = append(c.programs, c.program(m))
		}
		ref, best := c.guards.List(c.programs)
		s.index.Lists[i] = index.List{Ref: ref, Best: best.Best()}
	}
	s.index.Code = c.guards.Finish()
	return s
}

// rank orders all verdicts. It returns the ranks of each rule, and the rule at
// each place.
func (rs *Rules) rank() (ranks []rank.Pair, ruleAt []uint32) {
	verdicts := make([]radix.Item, 0, 2*len(rs.rules))
	ranks = make([]rank.Pair, len(rs.rules))
	for i := range rs.rules {
		ranks[i] = rank.NoPair()
		for v, gives := range rs.rules[i].gives {
			if gives {
				verdicts = append(verdicts, radix.Item{Key: uint64(rs.rules[i].priority)<<1 | uint64(v), Index: uint32(i)})
			}
		}
	}
	radix.Sort(verdicts) // ties stay in the order of their names
	ruleAt = make([]uint32, len(verdicts))
	for place, it := range verdicts {
		v := rank.Verdict(it.Key & 1)
		ranks[it.Index][v], ruleAt[place] = rank.New(place, v), it.Index
	}
	return ranks, ruleAt
}

// partition returns the indexes of the rules of each space, and of each scope
// without topics.
func (rs *Rules) partition() (bySpace [index.Directions][index.Spaces][]uint32, byScope [index.Scopes][]uint32) {
	for i := range rs.rules {
		r := &rs.rules[i]
		add := func(d index.Direction) {
			in := func(s index.Space) { bySpace[d][s] = append(bySpace[d][s], uint32(i)) }
			switch {
			case r.scope == dsl.PublishSys || r.scope == dsl.SubscribeSys:
				in(index.Sys)
			case r.patternLen > 0:
				in(index.SpaceOf(rs.pattern(r)))
				if topic.HasRoot(rs.pattern(r), "$CONTROL") {
					in(index.Control)
				}
			default:
				in(index.Plain)
				if in(index.Dollar); r.refuses() {
					in(index.Sys)
				}
			}
		}
		switch r.scope {
		case dsl.Publish, dsl.PublishSys:
			add(index.Publishing)
		case dsl.Subscribe, dsl.SubscribeSys:
			add(index.Subscribing)
		case dsl.PublishRetained:
			add(index.Retaining)
		case dsl.SubscribeFilter:
			if r.gives[rank.Deny] {
				add(index.FilterDenies)
			}
			if r.gives[rank.Allow] {
				add(index.FilterAllows)
			}
		default:
			byScope[r.scope] = append(byScope[r.scope], uint32(i))
		}
	}
	return bySpace, byScope
}

type compiler struct {
	*Rules
	ranks    []rank.Pair
	mem      *arena.Builder
	guards   *guard.Writer
	programs []guard.Program
}

func (c *compiler) trie(d index.Direction, members []uint32) trie.Trie {
	pattern := func(i uint32) string {
		if r := &c.rules[members[i]]; r.patternLen > 0 {
			return c.pattern(r)
		}
		return "#"
	}
	return trie.Build(c.mem, len(members), pattern, func(candidates []uint32) (arena.Ref, rank.Pair) {
		c.programs = slices.Grow(c.programs[:0], len(candidates))
		for _, i := range candidates {
			p := c.program(members[i])
			switch d { // Where a verdict does not belong, the rule abstains instead.
			case index.FilterDenies:
				p.Ranks[rank.Allow] = rank.None
			case index.FilterAllows:
				p.Ranks[rank.Deny] = rank.None
			}
			c.programs = append(c.programs, p)
		}
		return c.guards.List(c.programs)
	})
}

func (c *compiler) program(i uint32) guard.Program {
	return guard.Program{Steps: c.stepsOf(&c.rules[i]), Ranks: c.ranks[i]}
}
