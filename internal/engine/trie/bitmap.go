package trie

import (
	"math/bits"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
)

// Where patterns have their "+" in many different places, a topic follows many
// branches, and nearly all of them come to nothing. So such patterns share no
// branches. Each has an edge of its own, and a bitmap picks the few worth trying.
//
// A bitmap is those edges, best rank first, and then rows with a bit for each edge.
// There is a row for each of eight levels and each [topic.Class], which says what
// patterns admit that class there. A topic selects one row a level, and they are ANDed,
// 64 patterns at a time. Like a hash, a bitmap only says where to look.
const (
	bitmapLevels = 8

	// maxBitmap is as many patterns as arena.And takes. At about that size, a step
	// of the trie starts to save more than it costs.
	maxBitmap = 64 * 64
)

// anyClass stands for a wildcard of a filter, in a search for a verdict. Its rows have
// all the patterns that can give that verdict.
func anyClass(v rank.Verdict) topic.Class { return topic.Missing + 1 + topic.Class(v) }

// bitmapWords returns the words that a row of e's bitmap takes. Rows are packed by the
// byte, so the last word may reach into the rows that follow.
func (e *edge) bitmapWords() int { return int(e.shape+63) / 64 }

// row returns a row of e's bitmap, for a level counted from the bitmap's first.
func (e *edge) row(level int, class topic.Class) arena.Ref {
	n := arena.Ref(e.shape)
	return e.to + n*edgeSize + (arena.Ref(level)*topic.NumClasses+arena.Ref(class))*((n+7)/8)
}

// scanBitmap yields, in order, the edges of e's bitmap that admit these classes.
func (e *edge) scanBitmap(mem arena.Arena, classes *topic.Classes, yield func(arena.Ref) bool) {
	c := (*[bitmapLevels]topic.Class)(classes[e.upto:])
	rows := [bitmapLevels]arena.Ref{
		e.row(0, c[0]), e.row(1, c[1]), e.row(2, c[2]), e.row(3, c[3]),
		e.row(4, c[4]), e.row(5, c[5]), e.row(6, c[6]), e.row(7, c[7]),
	}
	var words [maxBitmap / 64]uint64
	for some := mem.And(&rows, words[:e.bitmapWords()]); some != 0; some &= some - 1 {
		w := bits.TrailingZeros64(some)
		for passed := words[w]; passed != 0; passed &= passed - 1 {
			if i := uint32(64*w + bits.TrailingZeros64(passed)); i >= e.shape || !yield(e.to+arena.Ref(i)*edgeSize) {
				return
			}
		}
	}
}
