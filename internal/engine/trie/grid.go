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
// The record is followed by a page for each 64 patterns, best rank first, and then a column for each
// pattern. A page has rows of one word, with a bit for each of its patterns: a row for each
// class of each of the first levels, and one for each number of levels. A topic's rows are
// ANDed, and the patterns that are left are compared with it in full. So like a sieve, a
// grid only says where to look.
type grid struct {
	pages  uint16
	levels uint16 // those after them are alike in all the patterns
}

const (
	gridLevels  = 6
	gridClasses = 64
	maxPages    = 8

	countRows = gridLevels * gridClasses // the first of them
	pageSize  = 8 * (countRows + limit.Levels + 2)

	// A grid reads a topic by the word, and at offsets that do not wrap.
	minGridText, maxGridText = 8, 1 << 15
)

// A column is a pattern of a grid. The last one matches everything and beats nothing, so
// every lookup ends at the same branch.
type column struct {
	best      rank.Rank
	list      arena.Ref
	checks    arena.Ref
	rounds    uint8  // of checksPerRound checks
	lead      uint8  // the literal levels that the pattern starts with
	leadBytes uint16 // their length with a slash after each
}

// A check compares up to eight bytes of a topic. They start some way back from where the
// level after the given one would start.
type check struct {
	text, mask  [8]uint8
	level, back uint16
}

const gridSize, columnSize, checkSize, checksPerRound = 4, 16, 20, 4

// gridClass returns the class of a level, given its length and its last byte.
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

// cross does the work of visit with a grid.
func (w *Walk) cross(at arena.Ref) {
	mem, l := w.Mem, w.Levels
	g := arena.At[grid](mem, at)
	at += gridSize
	if w.Work += int(g.pages); g.pages > 1 {
		w.crossPages(at, int(g.pages))
		return
	}
	page := mem.Text(at, pageSize)
	left := row(page, gridLevels, int(l.Count)) & row(page, 0, classAt(l, 0)) & row(page, 1, classAt(l, 1)) & row(page, 2, classAt(l, 2))
	if g.levels > 3 {
		left &= row(page, 3, classAt(l, 3))
	}
	if g.levels > 4 {
		left &= row(page, 4, classAt(l, 4)) & row(page, 5, classAt(l, 5))
	}
	for ; ; left &= left - 1 {
		c := arena.At[column](mem, at+pageSize+arena.Ref(bits.TrailingZeros64(left))*columnSize)
		if c.best >= w.Best {
			return
		}
		if w.Work++; c.rounds == 0 || w.matches(c) {
			w.judge(c.list, c.best)
		}
	}
}

// row returns a row of a page. Those by count follow the last level's.
func row(page string, level, class int) uint64 { return arena.Word(page, 8*(level*gridClasses+class)) }

// crossPages takes the bits of all the pages in one loop, so that where they lie is nothing to guess.
func (w *Walk) crossPages(at arena.Ref, pages int) {
	var left [maxPages]uint64
	some := passing(w.Mem.Text(at, uint16(pages*pageSize)), w.Levels, &left)
	for columns := at + arena.Ref(pages*pageSize); ; {
		page := bits.TrailingZeros64(some) & (maxPages - 1)
		c := arena.At[column](w.Mem, columns+arena.Ref(64*page+bits.TrailingZeros64(left[page]))*columnSize)
		if c.best >= w.Best {
			return
		}
		left[page] &= left[page] - 1
		_, spent := bits.Sub64(left[page], 1, 0)
		some &= some - spent
		if w.Work++; c.rounds == 0 || w.matches(c) {
			w.judge(c.list, c.best)
		}
	}
}

// passing sets left to the AND of a topic's rows on each page, and returns a bit for each
// page on which that is not 0.
func passing(pages string, l *topic.Levels, left *[maxPages]uint64) (some uint64) {
	c0, c1, c2, c3, c4, c5, count := classAt(l, 0), classAt(l, 1), classAt(l, 2), classAt(l, 3), classAt(l, 4), classAt(l, 5), int(l.Count)
	for i := len(pages)/pageSize - 1; i >= 0; i-- {
		page := pages[i*pageSize:]
		word := row(page, 0, c0) & row(page, 1, c1) & row(page, 2, c2) & row(page, 3, c3) & row(page, 4, c4) & row(page, 5, c5) & row(page, gridLevels, count)
		left[i&(maxPages-1)] = word
		if some *= 2; word != 0 {
			some++
		}
	}
	return some
}

// matches reports whether a topic, which has as many levels as c admits, has c's literals.
func (w *Walk) matches(c *column) bool {
	mem, l := w.Mem, w.Levels
	if l.Start(c.lead) != int(c.leadBytes) {
		return false
	}
	text := l.Text
	differs := func(k *check) uint64 {
		word := wordAt(text, l.Start(uint8(k.level%limit.Levels)+1)-int(k.back))
		return (word ^ binary.LittleEndian.Uint64(k.text[:])) & binary.LittleEndian.Uint64(k.mask[:])
	}
	for at, n := c.checks, c.rounds; n > 0; at, n = at+checksPerRound*checkSize, n-1 {
		k := arena.At[[checksPerRound]check](mem, at)
		if differs(&k[0])|differs(&k[1])|differs(&k[2])|differs(&k[3]) != 0 {
			return false
		}
	}
	return true
}

// wordAt is arena.Word for a word that may start before the text. The bytes there are
// NUL, which no pattern holds.
func wordAt(text string, at int) uint64 {
	if at < 0 {
		return arena.Word(text, 0) << (8 * uint(-at))
	}
	return arena.Word(text, at)
}
