package trie

import (
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/hash"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// The devices of a fleet make many small nodes of about one size. Such nodes, with
// all that is below them, go in the slots of their table, so that finding one takes
// one trip to memory and not two.
const maxSlot = 252

// table appends the table for e, with a node for each run of g.
func (b *builder) table(e *edge, g group, runs []run) rank.Pair {
	// A node's size is known only once it is written. So start with slots that are
	// too small, and start again with the size of each node that does not fit.
	if start := b.mem.Next(); len(runs) >= many && len(g.items) <= 2*len(runs) && e.maxLen < maxSlot {
		for size := arena.Ref(2 * arena.RefSize); ; {
			f := b.fill(e, g, runs, size)
			alike := f.largest <= maxSlot && f.largest <= f.smallest+f.smallest/2
			if alike && f.largest <= size {
				return f.best
			}
			if b.mem.Rewind(start); !alike {
				break
			}
			size = f.largest
		}
	}
	return b.fill(e, g, runs, arena.RefSize).best
}

// filled describes the nodes of a table.
type filled struct {
	best              rank.Pair
	smallest, largest arena.Ref // the slots that they need, unless they are behind refs
}

// fill writes the table with slots of one size. It stops at a node that does not fit.
func (b *builder) fill(e *edge, g group, runs []run, size arena.Ref) filled {
	var margin arena.Ref // for the label before a node
	if size != arena.RefSize {
		margin = arena.Room(int(e.maxLen))
	}
	table := b.mem.AddTable(len(runs), size, margin)
	e.to, e.shape = table.Start, table.Buckets<<8|uint32(size)
	fanAt := b.mem.Alloc(arena.Size[fan]())
	refAt := b.mem.Alloc(arena.Ref(len(runs)) * arena.RefSize)

	f := filled{best: rank.NoPair(), smallest: maxSlot}
	for _, r := range runs {
		label := b.pattern(g.items[0].Index)[g.offset:][:r.labelLen]
		var child arena.Ref
		write := func() {
			var below rank.Pair
			child, below = b.node(label, g.below(e, label, g.items[:r.items]))
			f.best = f.best.Merge(below)
		}

		if size == arena.RefSize {
			write()
			b.mem.Insert(table, hash.String(label), child)
		} else {
			slot := b.mem.Claim(table, hash.String(label), size)
			needed := margin + b.mem.Within(slot-arena.Room(len(label)), write) - slot
			if f.smallest, f.largest = min(f.smallest, needed), max(f.largest, needed); needed > size {
				return f
			}
		}
		*arena.At[arena.Ref](b.mem.Draft(), refAt) = child
		g.items, refAt = g.items[r.items:], refAt+arena.RefSize
	}
	*arena.At[fan](b.mem.Draft(), fanAt) = fan{f.best, uint32(len(runs))}
	return f
}
