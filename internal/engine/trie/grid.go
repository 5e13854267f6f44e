package trie

import (
	"encoding/binary"
	"math/bits"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/limit"
)

// A small trie stays in the cache, and what a walk costs there is its branches: each
// edge taken or not is a guess that the processor often gets wrong. So a small trie
// also has a grid, which finds the patterns that match a topic with next to none.
//
// The record is followed by rows with a bit for each pattern, best rank first: a row for each
// class of each of the first levels, and one for each number of levels.
// Then comes a column for each pattern. A topic's rows are ANDed, and the patterns that
// are left are compared with it in full. So like a bitmap, a grid only says where to look.
type grid struct {
	words  uint16 // in a row
	levels uint16 // no pattern has a class at any later one
}

const (
	gridLevels  = 6
	gridClasses = 64
	gridCounts  = limit.Levels + 2
	gridRows    = gridLevels*gridClasses + gridCounts
	maxWords    = 8

	// A grid reads a topic by the word, and at offsets that do not wrap.
	minGridText, maxGridText = 8, 1 << 15
)

// A column is a pattern of a grid.
type column struct {
	best      rank.Rank
	list      arena.Ref
	checks    arena.Ref
	rounds    uint8  // of checksPerRound checks
	lead      uint8  // the literal levels that the pattern starts with
	leadBytes uint16 // their length with a slash after each
}

// A check compares up to eight bytes of a topic. They start some way back from where a
// level starts, or would if the topic had it.
type check struct {
	text, mask [8]uint8
	back       uint16
	level      uint8
	_          uint8
}

const gridSize, columnSize, checkSize, checksPerRound = 4, 16, 20, 4

// gridClass returns the class of a level, given its length with a slash and its last byte.
func gridClass(size int, last byte) int { return (int(last) + 9*size) & (gridClasses - 1) }

// classAt returns the class of a level of a topic. For one that is empty or missing it
// returns any class: the patterns that could match then are in every row.
func classAt(l *topic.Levels, level uint8) int {
	next := l.Start(level + 1)
	// The compiler would make a branch of a plain test that keeps this inside the text.
	last := next - len("x/")
	_, inside := bits.Sub(uint(last), uint(len(l.Text)), 0)
	return gridClass(next-l.Start(level), arena.Byte(l.Text, last&-int(inside)))
}

// rowOf returns the number of a row. Those for numbers of levels follow the last level's.
func rowOf(level, class int) int { return level*gridClasses + class }

// countRow returns the row for the number of levels that the topic has.
func (w *Walk) countRow() int { return rowOf(gridLevels, int(w.Levels.Count)) }

// Lookup runs w. A grid whose rows are one word is crossed here, without a call.
func (t Trie) Lookup(w *Walk) {
	l := w.Levels
	// A grid does not say why it drops a pattern, which Deeper needs for a filter with a "#".
	if size := len(l.Text); t.grid == 0 || l.Open || size < minGridText || size > maxGridText {
		w.visit(t.first, t.end)
		return
	}
	g, at := arena.At[grid](w.Mem, t.grid), t.grid+gridSize
	if g.words > 1 {
		w.crossWide(at, int(g.words))
		return
	}
	rows := w.Mem.Text(at, 8*gridRows)
	left := arena.Word(rows, 8*w.countRow()) & arena.Word(rows, 8*rowOf(0, classAt(l, 0))) &
		arena.Word(rows, 8*rowOf(1, classAt(l, 1))) & arena.Word(rows, 8*rowOf(2, classAt(l, 2)))
	if g.levels > 3 {
		left &= arena.Word(rows, 8*rowOf(3, classAt(l, 3)))
	}
	if g.levels > 4 {
		left &= arena.Word(rows, 8*rowOf(4, classAt(l, 4))) & arena.Word(rows, 8*rowOf(5, classAt(l, 5)))
	}
	for columns := at + 8*gridRows; left != 0; left &= left - 1 {
		c := arena.At[column](w.Mem, columns+arena.Ref(bits.TrailingZeros64(left))*columnSize)
		switch w.Work++; {
		case c.best >= w.Best:
			return
		case c.rounds != 0 && !w.matches(c):
		case c.list == 0:
			w.give(c.best)
		default:
			w.Best = w.Judge(c.list, w.Best)
		}
	}
}

// crossWide crosses a grid with longer rows. It takes the bits of all their words in one loop, so
// that where they lie is nothing to guess.
func (w *Walk) crossWide(at arena.Ref, words int) {
	l, size := w.Levels, arena.Ref(8*words)
	row := func(level, class int) arena.Ref { return at + arena.Ref(rowOf(level, class))*size }
	var rows [8]arena.Ref // a composite literal would be built aside and copied
	rows[0], rows[1], rows[2] = row(0, classAt(l, 0)), row(1, classAt(l, 1)), row(2, classAt(l, 2))
	rows[3], rows[4], rows[5] = row(3, classAt(l, 3)), row(4, classAt(l, 4)), row(5, classAt(l, 5))
	rows[6] = row(0, w.countRow())
	rows[7] = rows[6]
	var left [maxWords]uint64
	w.Work += words
	for some, columns := w.Mem.And(&rows, left[:words]), at+gridRows*size; some != 0; {
		i := bits.TrailingZeros64(some) & (maxWords - 1)
		c := arena.At[column](w.Mem, columns+arena.Ref(64*i+bits.TrailingZeros64(left[i]))*columnSize)
		left[i] &= left[i] - 1
		_, spent := bits.Sub64(left[i], 1, 0)
		some &= some - spent
		switch w.Work++; {
		case c.best >= w.Best:
			return
		case c.rounds != 0 && !w.matches(c):
		case c.list == 0:
			w.give(c.best)
		default:
			w.Best = w.Judge(c.list, w.Best)
		}
	}
}

// matches reports whether the topic, which has as many levels as c admits, has c's literals.
func (w *Walk) matches(c *column) bool {
	l := w.Levels
	if l.Start(c.lead) != int(c.leadBytes) {
		return false
	}
	text := l.Text
	differs := func(k *check) uint64 {
		word := wordAt(text, l.Start(k.level)-int(k.back))
		return (word ^ binary.LittleEndian.Uint64(k.text[:])) & binary.LittleEndian.Uint64(k.mask[:])
	}
	for at, n := c.checks, c.rounds; ; at, n = at+checksPerRound*checkSize, n-1 {
		k := arena.At[[checksPerRound]check](w.Mem, at)
		if same := differs(&k[0])|differs(&k[1])|differs(&k[2])|differs(&k[3]) == 0; !same || n == 1 {
			return same
		}
	}
}

// wordAt is arena.Word for a word that may start before the text. The bytes there are
// NUL, which no pattern holds.
func wordAt(text string, at int) uint64 {
	if at < 0 {
		return arena.Word(text, 0) << (8 * uint(-at))
	}
	return arena.Word(text, at)
}
