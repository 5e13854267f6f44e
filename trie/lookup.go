package trie

import (
	"github.com/topicacl/topicacl/internal/arena"
	"github.com/topicacl/topicacl/internal/rank"
	"github.com/topicacl/topicacl/internal/topic"
)

// A Judge returns the better of best and the rank that a list gives.
type Judge func(list arena.Ref, best rank.Rank) rank.Rank

// Found is the result of a lookup.
type Found struct {
	// Best is the best rank that a list gave, or the limit if that is better.
	Best rank.Rank
	// Deeper is a bound on the ranks of the patterns that were passed over for their
	// number of levels. Only they could match part of a filter's "#".
	Deeper rank.Rank
	// Work is the number of edges looked at.
	Work int
}

// Lookup has judge rank each list whose pattern matches the topic, except those that
// cannot improve on limit or on the best so far. Given a filter, it considers the
// patterns that match all of the filter's topics.
func (t Trie) Lookup(mem arena.Arena, levels *topic.Levels, limit rank.Rank, judge Judge) Found {
	var l lookup // a composite literal would be built aside and copied
	l.mem, l.levels, l.judge, l.Best, l.Deeper = mem, levels, judge, limit, rank.None
	l.visit(edgesOf(mem, t.root))
	return l.Found
}

type lookup struct {
	mem    arena.Arena
	levels *topic.Levels
	judge  Judge
	Found
	classes topic.Classes
}

func (l *lookup) visit(at, end arena.Ref) {
	for at != end {
		e := arena.At[edge](l.mem, at)
		at += edgeSize
		l.Work++
		switch {
		case e.best >= l.Best:
			return
		case e.telling > l.levels.Count:
			l.Deeper = min(l.Deeper, e.best)
		case e.hasLabels():
			if !e.mayLead(l.levels) {
				continue
			}
			n := e.child(l.mem, l.levels.Span(e.from, e.upto))
			if n == 0 {
				continue
			}
			if at == end {
				at, end = edgesOf(l.mem, n) // a tail call
			} else {
				l.visit(edgesOf(l.mem, n))
			}
		case e.from == sieved:
			l.sift(e)
		case e.from == endLeaf && (e.upto != l.levels.Count || l.levels.Open):
			l.Deeper = min(l.Deeper, e.best)
		case e.to == 0:
			l.Best = e.best
		default:
			l.Best = l.judge(e.to, l.Best)
		}
	}
}

func (l *lookup) sift(e *edge) {
	l.Deeper = min(l.Deeper, e.best)
	l.Work += e.sieveWords()
	if l.classes[0] == topic.Missing {
		l.levels.Classify(&l.classes)
	}
	e.sift(l.mem, &l.classes, func(at arena.Ref) bool {
		if arena.At[edge](l.mem, at).best >= l.Best {
			return false
		}
		l.visit(at, at+edgeSize)
		return true
	})
}
