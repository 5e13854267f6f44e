package analysis

// This file is all that the analysis knows of the engine's insides.

import (
	"cmp"
	"sync"

	"github.com/topicacl/topicacl/compile"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/coverage"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/engine/trie"
)

// A patternIndex holds groups of items, each group in a trie of its own. In it a
// wildcard matches "$" levels too, and the pattern "" is "#".
type patternIndex[Key comparable, Item any] struct {
	mem   arena.Arena
	tries map[Key]trie.Trie
	lists [][]Item // a trie's list n is lists[n-1]
}

func newPatternIndex[Key comparable, Item any](groups map[Key][]Item, pattern func(Item) string) *patternIndex[Key, Item] {
	x := &patternIndex[Key, Item]{tries: make(map[Key]trie.Trie, len(groups))}
	mem := arena.NewBuilder(0)
	for key, items := range groups {
		patternOf := func(i uint32) string { return cmp.Or(pattern(items[i]), "#") }
		x.tries[key] = trie.Build(mem, len(items), patternOf, func(members []uint32) (arena.Ref, rank.Pair) {
			list := make([]Item, len(members))
			for i, m := range members {
				list[i] = items[m]
			}
			x.lists = append(x.lists, list)
			return arena.Ref(len(x.lists)), rank.Pair{rank.New(0, rank.Deny), rank.New(0, rank.Allow)}
		})
	}
	x.mem = mem.Finish()
	return x
}

// overlapping visits the items of a group whose patterns share a topic with a valid
// filter, until visit returns false or it has taken so many steps.
func (x *patternIndex[Key, Item]) overlapping(key Key, filter string, budget int, visit func(Item) bool) (steps int, finished bool) {
	t, ok := x.tries[key]
	levels := topic.Levels{Text: cmp.Or(filter, "#")}
	if !ok || !levels.SplitFilter() {
		return 1, !ok
	}
	search := trie.Search{Limit: rank.None, Budget: budget}
	finished = t.Overlaps(x.mem, &levels, &search, func(list arena.Ref, _ rank.Rank) bool {
		for _, item := range x.lists[list-1] {
			if !visit(item) {
				return false
			}
		}
		return true
	})
	return budget - search.Budget, finished
}

// A Prober finds topics of a filter that a client may and may not receive.
type Prober struct {
	snapshot func() (*compile.Snapshot, error)
}

// NewProber returns a prober for p, which compiles p again on its first use.
func NewProber(p *Policy) Prober {
	return Prober{sync.OnceValues(func() (*compile.Snapshot, error) {
		rules, _, err := compile.Parse(compile.Options{OppositeElse: p.missingElse == decide.Opposite}, p.sources...)
		if err != nil {
			return nil, err
		}
		return rules.Compile(), nil
	})}
}

// Examples returns an allowed and a denied topic of a filter without "$share", or ""
// where it finds none. A level "+" in them stands for text that no rule mentions.
func (p Prober) Examples(id decide.Identity, filter string) (allowed, denied string, err error) {
	snapshot, err := p.snapshot()
	var t guard.Topic
	if t.Text = filter; err != nil || !t.SplitFilter() {
		return "", "", err
	}
	var subject guard.Subject
	subject.Init(id.User, id.ClientID, id.Tags, id.Groups, id.Attributes, id.Address)
	e := guard.Eval{Code: &snapshot.Index().Code, Subject: &subject}
	_, topics := coverage.Examples(snapshot.Index().Trie(index.Subscribing, filter), &e, &t)
	return topics[rank.Allow], topics[rank.Deny], nil
}
