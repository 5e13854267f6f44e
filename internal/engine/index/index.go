// Package index is the part of a compiled policy that decisions read.
package index

import (
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/engine/trie"
)

// A Layer is rules that were compiled together. It has a trie for each space of topics and
// a list for each scope without topics. Once compiled, it never changes.
type Layer struct {
	Number        int        // 0 for the base, and greater for newer ones
	Positions     []Position // by the offset of a rank; the base needs none
	Code          guard.Code // what the tries and lists refer to
	JudgesFilters bool       // some SubscribeFilter rule can refuse
	Tries         [Directions][Spaces]trie.Trie
	Lists         [Scopes]List
	ClientIndexes [Spaces][2]ClientIndex // for Subscribing, by verdict
}

// A Direction is a question about topics.
type Direction uint8

// The directions.
const (
	Publishing   Direction = iota // Publish and PublishSys
	Subscribing                   // Subscribe and SubscribeSys
	Retaining                     // PublishRetained
	FilterDenies                  // the DENY verdicts of SubscribeFilter
	FilterAllows                  // and its ALLOW verdicts
	Directions
)

// A Space is the topics of one direction that one trie answers for. Wildcards mean
// the same everywhere within a space, so the trie needs no rule about "$".
type Space uint8

// The spaces.
const (
	Plain  Space = iota // not starting with "$"
	Dollar              // starting with "$", but not under $SYS
	Sys
	Control // the part of Dollar under $CONTROL again, with only the rules that name it
	Spaces
)

// SpaceOf returns the space of a topic, or of all the topics of a filter, which must
// not be empty.
func SpaceOf(text string) Space {
	switch {
	case text[0] != '$':
		return Plain
	case topic.HasRoot(text, "$SYS"):
		return Sys
	}
	return Dollar
}

// Trie returns the trie for the space of a topic or a filter.
func (l *Layer) Trie(d Direction, text string) trie.Trie { return l.Tries[d][SpaceOf(text)] }

// A List holds the rules of a scope without topics.
type List struct {
	Ref  arena.Ref // 0 if it needs no judging
	Best rank.Rank // rank.None if the scope has no rules
}

// Scopes is greater than every scope.
const Scopes = 64

// listScopes has a bit for each scope without topics.
var listScopes = func() (set uint64) {
	for s := range dsl.Scope(Scopes) {
		if _, known := dsl.ParseScope(s.String()); known && !s.HasTopics() {
			set |= 1 << s
		}
	}
	return set
}()

// HasList reports whether a scope is one without topics.
func HasList(scope dsl.Scope) bool { return listScopes>>scope&1 != 0 }

// Judge returns the rank that the rules of such a scope give.
func (x *Index) Judge(e *guard.Eval, scope dsl.Scope) rank.Rank {
	best := rank.None
	for _, l := range x.Layers {
		list := l.Lists[scope]
		if list.Ref != 0 {
			e.Code, e.Gone = &l.Code, x.Gone
			list.Best = e.Judge(new(guard.Topic), list.Ref, rank.None)
		}
		if !x.Gone.Has(list.Best) {
			best = x.Better(best, list.Best)
		}
	}
	return best
}
