package compile

import (
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/trie"
	"github.com/topicacl/topicacl/internal/limit"
)

// clientIndex appends the client index of a verdict, if it pays, for the members of the Subscribing trie
// that was written last.
func (c *compiler) clientIndex(members []uint32, v rank.Verdict) index.ClientIndex {
	// The estimate of a policy's size leaves client indexes out, and offsets must fit in 31 bits.
	if len(members) < index.ClientIndexes.MinRules || c.mem.Next() > limit.PolicyBytes {
		return index.ClientIndex{}
	}
	programs, lists, weight := make([]guard.Program, 0, len(members)), make([]arena.Ref, 0, len(members)), 0
	for i, m := range members {
		// The list 0 gives its best rank to everyone, and so hides its other rules.
		if r, list := c.ranks[m][v], c.lists[i]; r != rank.None && (list.Ref != 0 || list.Best == r) {
			programs, lists, weight = append(programs, c.program(m)), append(lists, list.Ref), weight+c.weigh(&c.rules[m])
		}
	}
	if len(programs) < index.ClientIndexes.MinRules {
		return index.ClientIndex{}
	}

	var rest []int
	room := weight / index.ClientIndexes.RestShare
	named := c.guards.ClientIndex(programs, lists, v, func(i int) bool {
		rest, room = append(rest, i), room-c.weigh(&c.rules[c.ruleAt[programs[i].Ranks[v].Offset()]])
		return room >= 0
	})
	if named == 0 {
		return index.ClientIndex{}
	}
	rankOf := func(i uint32) rank.Rank { return programs[rest[i]].Ranks[v] }
	pattern := func(i uint32) string { return c.patternOf(rankOf(i)) }
	return index.ClientIndex{Named: named, Pattern: c.patternOf, Rest: trie.Build(c.mem, len(rest), pattern, func(candidates []uint32) (arena.Ref, rank.Pair) {
		best := rank.NoPair()
		for _, i := range candidates {
			best[v] = min(best[v], rankOf(i))
		}
		return lists[rest[candidates[0]]], best
	})}
}

// patternOf returns the pattern of the rule that gives r.
func (l *layer) patternOf(r rank.Rank) string { return l.patternAt(l.ruleAt[r.Offset()]) }

// patternAt returns the pattern of rule i as a trie has it.
func (rs *Rules) patternAt(i uint32) string {
	if r := &rs.rules[i]; r.patternLen > 0 {
		return rs.pattern(r)
	}
	return "#"
}
