package index

import (
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/engine/trie"
)

// Bind returns the Levels and Judge of a [trie.Walk] that runs e on t. It is
// inlined, and so costs nothing. A whole walk would be built aside and copied if it were
// returned, and would move e and t to the heap if it were filled in through a pointer.
func Bind(e *guard.Eval, t *guard.Topic) (*topic.Levels, func(arena.Ref, rank.Rank) rank.Rank) {
	return &t.Levels, func(list arena.Ref, best rank.Rank) rank.Rank { return e.Judge(t, list, best) }
}

// Found is what a [trie.Walk] ends with. Its Work includes that of the tests.
type Found struct {
	Best, Deeper rank.Rank
	Work         int
	// Doubter is, from [Rules.Lookup], the code of the Doubt that it gave the topic.
	Doubter *guard.Code
}

// Lookup finds the best rank below limit that the rules of one trie give on a topic, or on
// all the topics of a filter.
func Lookup(rules trie.Trie, e *guard.Eval, t *guard.Topic, limit rank.Rank) Found {
	var w trie.Walk
	w.Levels, w.Judge = Bind(e, t)
	w.Mem, w.Gone, w.Best, w.Deeper, e.Work = e.Code.Mem, e.Gone, limit, rank.None, 0
	rules.Lookup(&w)
	return Found{Best: w.Best, Deeper: w.Deeper, Work: w.Work + e.Work}
}
