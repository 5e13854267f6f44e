package compile

import (
	"reflect"
	"regexp"
	"slices"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/arena"
	"github.com/topicacl/topicacl/internal/guard"
	"github.com/topicacl/topicacl/internal/radix"
	"github.com/topicacl/topicacl/internal/rank"
	"github.com/topicacl/topicacl/internal/topic"
	"github.com/topicacl/topicacl/trie"
)

// A Snapshot is a compiled policy. It never changes, and is safe for concurrent
// use.
type Snapshot struct {
	code  guard.Code
	tries [directions][spaces]trie.Trie
	lists [scopes]list

	rules  *Rules
	ruleAt []uint32 // by the place of a rank
}

// A list holds the rules of a scope without topics.
type list struct {
	ref  arena.Ref
	best rank.Rank
}

const scopes = 64

// listScopes has a bit for each scope without topics.
var listScopes = func() (set uint64) {
	for s := range dsl.Scope(scopes) {
		if _, known := dsl.ParseScope(s.String()); known && !s.HasTopics() {
			set |= 1 << s
		}
	}
	return set
}()

// A Direction is a pair of topic scopes: a plain one and its Sys twin.
type Direction uint8

// The directions.
const (
	Publishing Direction = iota
	Subscribing
	directions
)

// A space is the topics of one direction that one trie answers for. Wildcards mean
// the same everywhere within a space, so the trie needs no rule about "$".
type space uint8

const (
	plainSpace  space = iota // not starting with "$"
	dollarSpace              // starting with "$", but not under $SYS
	sysSpace
	spaces
)

func spaceOf(text string) space {
	switch {
	case text[0] != '$':
		return plainSpace
	case topic.HasRoot(text, "$SYS"):
		return sysSpace
	}
	return dollarSpace
}

// Trie returns the trie that judges a topic, or all the topics of a filter, which
// must not be empty.
func (s *Snapshot) Trie(d Direction, topic string) trie.Trie { return s.tries[d][spaceOf(topic)] }

// List returns the list that judges a scope without topics, and its best rank,
// which is rank.None if the scope has no rules. The list 0 needs no judging.
func (s *Snapshot) List(scope dsl.Scope) (ref arena.Ref, best rank.Rank, ok bool) {
	if listScopes>>scope&1 == 0 {
		return 0, rank.None, false
	}
	return s.lists[scope].ref, s.lists[scope].best, true
}

// Code returns what the tries and lists refer to.
func (s *Snapshot) Code() *guard.Code { return &s.code }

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
func (s *Snapshot) Size() (index, total int) {
	index = s.code.Mem.Len()
	return index, index + 4*cap(s.ruleAt) + cap(s.rules.text) +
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
	c.guards = guard.NewWriter(c.mem, rs.allText(), func(source string) *regexp.Regexp { return rs.regexes[source].Regexp })

	bySpace, byScope := rs.partition()
	for d := range directions {
		for i, members := range bySpace[d] {
			s.tries[d][i] = c.trie(members)
		}
	}
	for i, members := range byScope {
		c.programs = c.programs[:0]
		for _, m := range members {
			c.addProgram(m)
		}
		ref, best := c.guards.List(c.programs)
		s.lists[i] = list{ref, best.Best()}
	}
	s.code = c.guards.Finish()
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
func (rs *Rules) partition() (bySpace [directions][spaces][]uint32, byScope [scopes][]uint32) {
	for i := range rs.rules {
		r := &rs.rules[i]
		d := Publishing
		if r.scope == dsl.Subscribe || r.scope == dsl.SubscribeSys {
			d = Subscribing
		}
		add := func(s space) { bySpace[d][s] = append(bySpace[d][s], uint32(i)) }
		switch {
		case !r.scope.HasTopics():
			byScope[r.scope] = append(byScope[r.scope], uint32(i))
		case r.scope == dsl.PublishSys || r.scope == dsl.SubscribeSys:
			add(sysSpace)
		case r.patternLen == 0:
			add(plainSpace)
			add(dollarSpace)
		default:
			add(spaceOf(rs.pattern(r)))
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

func (c *compiler) trie(members []uint32) trie.Trie {
	pattern := func(i uint32) string {
		if r := &c.rules[members[i]]; r.patternLen > 0 {
			return c.pattern(r)
		}
		return "#"
	}
	return trie.Build(c.mem, len(members), pattern, func(candidates []uint32) (arena.Ref, rank.Pair) {
		c.programs = slices.Grow(c.programs[:0], len(candidates))
		for _, i := range candidates {
			c.addProgram(members[i])
		}
		return c.guards.List(c.programs)
	})
}

func (c *compiler) addProgram(i uint32) {
	c.programs = append(c.programs, guard.Program{Steps: c.stepsOf(&c.rules[i]), Ranks: c.ranks[i]})
}
