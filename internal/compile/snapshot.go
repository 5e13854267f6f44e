package compile

import (
	"iter"
	"reflect"
	"slices"

	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// A Snapshot is a compiled policy. It never changes, and is safe for concurrent
// use.
type Snapshot struct {
	index index.Index
	stack stack
}

// Compile returns the snapshot of rs, in time linear in its size.
func (rs *Rules) Compile() *Snapshot {
	return stack{layers: [rank.Layers]*layer{rs.layer(0)}}.snapshot()
}

func (s stack) snapshot() *Snapshot {
	out := &Snapshot{stack: s}
	x := &out.index
	x.Gone, x.Base, x.Connects = s.gone, s.layers[0].index, s.tally().connects
	for _, l := range slices.Backward(s.layers[:]) {
		if l != nil {
			x.Layers = append(x.Layers, &l.index)
			x.JudgesFilters = x.JudgesFilters || l.index.JudgesFilters
		}
	}
	return out
}

// Index returns what decisions read. Its type is internal to the module.
func (s *Snapshot) Index() *index.Index { return &s.index }

// Rules returns the rules of s. For a snapshot from [Edit.Compile] it may have to copy
// them all, which the methods below do not.
func (s *Snapshot) Rules() *Rules {
	rules, _ := s.Edit().Rules() // A snapshot is within the limits.
	return rules
}

// Len is [Rules.Len] for the rules of s.
func (s *Snapshot) Len() int { return s.stack.tally().count }

// Has is [Rules.Has] for the rules of s.
func (s *Snapshot) Has(name string) bool { return s.stack.find(name).in != nil }

// Fingerprint is [Rules.Fingerprint] for the rules of s.
func (s *Snapshot) Fingerprint() uint64 { return s.stack.tally().sum }

// Names is [Rules.Names] for the rules of s.
func (s *Snapshot) Names() iter.Seq[string] {
	return func(yield func(string) bool) {
		for o := range s.stack.from(0, nil) {
			if !yield(o.name) {
				return
			}
		}
	}
}

// RuleName returns the name of the rule that gives r, or "" for rank.None.
func (s *Snapshot) RuleName(r rank.Rank) string {
	if r == rank.None {
		return ""
	}
	l := s.stack.layers[r.Layer()]
	return l.name(&l.rules[l.ruleAt[r.Offset()]])
}

// Size returns the bytes that decisions read from, and those plus the table of
// rules. Compiled regular expressions are not counted. A rule that was removed or replaced
// is, until the rules that it was compiled with are compiled again.
func (s *Snapshot) Size() (read, total int) {
	for _, l := range s.stack.layers {
		if l != nil {
			read += l.index.Code.Mem.Len() + bytesOf(l.index.Positions)
			total += bytesOf(l.rules) + bytesOf(l.steps) + bytesOf(l.text) + bytesOf(l.ranks) + bytesOf(l.ruleAt) + bytesOf(l.hidings)
		}
	}
	return read, read + total
}

// RegexSize returns the instructions of all the regular expressions. Those of a removed rule
// may count until its layer is merged.
func (s *Snapshot) RegexSize() (instructions int) {
	for _, l := range s.stack.layers {
		if l != nil {
			for _, re := range l.regexes {
				instructions += re.instructions
			}
		}
	}
	return instructions
}

func bytesOf[E comparable](s []E) int { return cap(s) * int(reflect.TypeFor[E]().Size()) }
