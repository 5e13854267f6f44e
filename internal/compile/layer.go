package compile

import (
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

// A layer is a set of rules, compiled. It never changes.
type layer struct {
	*Rules
	index   index.Layer
	ranks   []rank.Pair // by rule
	ruleAt  []uint32    // by the offset of a rank
	hidings []hiding    // sorted
}

// A hiding is two rules of one list, of which the first has no condition and so keeps the
// second from ever deciding. The list leaves the second out.
type hiding uint64

func hides(hider, hidden uint32) hiding { return hiding(hider)<<32 | hiding(hidden) }

func (h hiding) hider() int  { return int(h >> 32) }
func (h hiding) hidden() int { return int(uint32(h)) }

// layer compiles rs as the layer of this number.
func (rs *Rules) layer(number int) *layer {
	l := &layer{Rules: rs}
	l.index.Number = number
	l.ranks, l.ruleAt = rs.rank(rank.First(number))
	c := compiler{layer: l}

	// Enough for a trie without shared prefixes, as a rule.
	const perRule, perStep = 56, 20
	c.mem = arena.NewBuilder(len(rs.text) + perRule*len(rs.rules) + perStep*len(rs.steps))
	c.guards = guard.NewWriter(c.mem, rs.allText(), func(text string) *regexp.Regexp { return rs.regexes[text].Regexp })
	c.guards.Layer = number

	bySpace, byScope := rs.partition()
	for d := range index.Directions {
		for i, members := range bySpace[d] {
			if len(members) > 0 { // The zero trie is empty.
				l.index.Tries[d][i] = c.trie(d, members)
			}
			if len(members) > 0 && d == index.Subscribing && index.Space(i) != index.Control {
				l.index.ClientIndexes[i] = [...]index.ClientIndex{c.clientIndex(members, rank.Deny), c.clientIndex(members, rank.Allow)}
			}
			if len(members) > 0 && d == index.FilterDenies {
				l.index.JudgesFilters = true
			}
		}
	}
	for i, members := range byScope {
		c.programs = c.programs[:0]
		for _, m := range members {
			c.programs = append(c.programs, c.program(m))
		}
		ref, best := c.list()
		l.index.Lists[i] = index.List{Ref: ref, Best: best.Best()}
	}
	l.index.Code = c.guards.Finish()
	slices.Sort(l.hidings)
	l.hidings = slices.Compact(l.hidings) // A list may be written twice.
	return l
}

// rank orders all verdicts, from a first place on. It returns the ranks of each rule, and
// the rule at each place.
func (rs *Rules) rank(first int) (ranks []rank.Pair, ruleAt []uint32) {
	count := len(rs.rules)
	for i := range rs.rules {
		if rs.rules[i].gives == [2]bool{true, true} {
			count++
		}
	}
	verdicts := make([]radix.Item, 0, count)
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
		ranks[it.Index][v], ruleAt[place] = rank.New(first+place, v), it.Index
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
	*layer
	mem      *arena.Builder
	guards   *guard.Writer
	programs []guard.Program
	lists    []index.List // that of each member of the last trie for Subscribing
}

func (c *compiler) trie(d index.Direction, members []uint32) trie.Trie {
	pattern := func(i uint32) string { return c.patternAt(members[i]) }
	if d == index.Subscribing {
		c.lists = make([]index.List, len(members))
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
		ref, best := c.list()
		if d == index.Subscribing {
			for _, i := range candidates {
				c.lists[i] = index.List{Ref: ref, Best: best.Best()}
			}
		}
		return ref, best
	})
}

// list writes c.programs as a list, and notes which of them it leaves out.
func (c *compiler) list() (arena.Ref, rank.Pair) {
	floor := rank.None
	for _, p := range c.programs {
		if len(p.Steps) == 0 {
			floor = min(floor, p.Ranks.Best())
		}
	}
	for _, p := range c.programs {
		if best := p.Ranks.Best(); best > floor {
			c.hidings = append(c.hidings, hides(c.ruleAt[floor.Offset()], c.ruleAt[best.Offset()]))
		}
	}
	return c.guards.List(c.programs)
}

func (c *compiler) program(i uint32) guard.Program {
	return guard.Program{Steps: c.stepsOf(&c.rules[i]), Ranks: c.ranks[i]}
}
