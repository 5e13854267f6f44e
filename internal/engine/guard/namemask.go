package guard

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/radix"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// A name mask stands in for a name table whose verdicts have a bit each in one word. A client's names
// select rows of those bits, which give it the verdicts worth trying in rank order. Probing
// a table for each name would be a guess for the processor each time.
//
// Its entries are in rank order, and end with one that needs no name and beats nothing. Its
// rows are words. There are two sets, which different bits of a key select from, and a verdict
// needs its bit in both. The last row has the verdicts that need no name.
type nameMaskHead struct {
	op      Op
	_       [3]uint8
	rows    arena.Ref
	entries arena.Ref
}

const (
	maxNameMask  = 63
	nameMaskRows = 64 // in a set
	unnamedRow   = 2 * nameMaskRows
	nameMaskSize = 8 * (unnamedRow + 1)
)

// rowsOf returns the two rows of a key.
func rowsOf(k key) (first, second int) {
	return int(k >> 26), nameMaskRows + int(k>>20)%nameMaskRows
}

// selected returns the verdicts that a name mask's rows have for these traits.
func selected(rows string, t *traits) (verdicts uint64) {
	for data, i := t.data, t.len(); i > 0; i-- {
		verdicts |= selectedBy(rows, key(arena.Word(data, wordSize*i-wordSize)))
	}
	return verdicts
}

func selectedBy(rows string, k key) uint64 {
	first, second := rowsOf(k)
	return arena.Word(rows, 8*first) & arena.Word(rows, 8*second)
}

// nameMask appends the entries and rows for the items of a name table, of maxNameMask verdicts at most.
func (w *Writer) nameMask(named, unnamed []radix.Item) nameMaskHead {
	entries := []entry{{rank: ^rank.Rank(0)}}
	for _, it := range slices.Concat(named, unnamed) {
		entries = append(entries, entry{rank.Rank(it.Key), target(it.Index)})
	}
	byRank := func(en entry, r rank.Rank) int { return cmp.Compare(en.rank, r) }
	slices.SortFunc(entries, func(a, b entry) int { return byRank(a, b.rank) })
	entries = slices.Compact(entries)

	head := nameMaskHead{op: opNameMask, entries: w.mem.Next()}
	for _, en := range entries {
		arena.Add(w.mem, en)
	}
	head.rows = w.mem.Alloc(nameMaskSize)
	set := func(row int, r rank.Rank) {
		i, _ := slices.BinarySearchFunc(entries, r, byRank)
		*arena.At[uint8](w.mem.Draft(), head.rows+arena.Ref(8*row+i/8)) |= 1 << (i % 8)
	}
	set(unnamedRow, entries[len(entries)-1].rank)
	for _, it := range unnamed {
		set(unnamedRow, rank.Rank(it.Key))
	}
	for _, it := range named {
		first, second := rowsOf(key(it.Key >> 32))
		set(first, rank.Rank(it.Key))
		set(second, rank.Rank(it.Key))
	}
	return head
}

func (e *Eval) nameMask(levels *Topic, at arena.Ref, best rank.Rank) rank.Rank {
	mem, s := e.Code.Mem, e.Subject
	head := arena.At[nameMaskHead](mem, at)
	rows := mem.Text(head.rows, nameMaskSize)
	left := arena.Word(rows, 8*unnamedRow) | selectedBy(rows, s.userKey) | selectedBy(rows, s.clientKey) | selected(rows, &s.traits)
	if e.Work += s.traits.len(); e.Listed != nil {
		left |= selected(rows, &e.Listed.traits)
		e.Work += e.Listed.traits.len()
	}
	for ; ; left &= left - 1 {
		en := arena.At[entry](mem, head.entries+arena.Ref(bits.TrailingZeros64(left))*arena.Size[entry]())
		if en.rank >= best {
			return best
		}
		if en.program.isJump() {
			best = e.Judge(levels, en.program.ref(), best)
		} else if !e.Gone.Has(en.rank) {
			return en.rank
		}
	}
}
