package trie

import (
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
)

// A Walk looks for the best rank among the lists whose patterns match a topic. Given a
// filter, it considers the patterns that match all of the filter's topics. It is good
// for one topic or filter, which it may look up in several tries.
type Walk struct {
	Mem    arena.Arena
	Levels *topic.Levels
	// Judge returns the better of best and the rank that a list gives.
	Judge func(list arena.Ref, best rank.Rank) rank.Rank
	// Gone has the ranks that the list 0 no longer gives. It may be nil.
	Gone *rank.Set

	// Best and Deeper start as limits, and the walk lowers them. Best falls to the
	// best rank that a list gives; lists that cannot improve on it are not judged.
	// For a filter with a "#", Deeper falls to a bound on the ranks of the patterns that were
	// passed over for their number of levels. Only they could match part of that "#".
	Best, Deeper rank.Rank
	// Work counts the edges, the columns and the words of rows looked at.
	Work int

	classes topic.Classes // of Levels, from the first bitmap on
}

// visit tries a run of edges.
func (w *Walk) visit(at, end arena.Ref) {
	for at != end {
		e := arena.At[edge](w.Mem, at)
		at += edgeSize
		w.Work++
		switch {
		case e.best >= w.Best:
			return
		case e.telling > w.Levels.Count:
			w.Deeper = min(w.Deeper, e.best)
		case e.hasLabels():
			if !e.mayLead(w.Levels) {
				continue
			}
			n := e.child(w.Mem, w.Levels.Span(e.from, e.upto))
			if n == 0 {
				continue
			}
			if at == end {
				at, end = edgesOf(w.Mem, n) // a tail call
			} else {
				w.visit(edgesOf(w.Mem, n))
			}
		case e.from == viaBitmap:
			w.scanBitmap(e)
		case e.from == endLeaf && (e.upto != w.Levels.Count || w.Levels.Open):
			w.Deeper = min(w.Deeper, e.best)
		case e.to == 0:
			w.give(e.best)
		default:
			w.Best = w.Judge(e.to, w.Best)
		}
	}
}

// give lowers Best to the rank of a list 0 that matches.
func (w *Walk) give(r rank.Rank) {
	if !w.Gone.Has(r) {
		w.Best = r
	}
}

func (w *Walk) scanBitmap(e *edge) {
	w.Deeper = min(w.Deeper, e.best) // a bitmap does not say why it drops a pattern
	w.Work += e.bitmapWords()
	if w.classes[0] == topic.Missing { // not classified yet
		w.Levels.Classify(&w.classes)
	}
	e.scanBitmap(w.Mem, &w.classes, func(at arena.Ref) bool {
		if arena.At[edge](w.Mem, at).best >= w.Best {
			return false
		}
		w.visit(at, at+edgeSize)
		return true
	})
}
