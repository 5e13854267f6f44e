package guard

import (
	"math"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/radix"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// nameTable appends a long list, indexed by whom its rules name. Each verdict is filed
// under a set of names of which a client must have one to get it. A verdict with
// no such set, like an ELSE DENY, goes on a list that every client tries; since
// such a verdict applies to nearly everyone, that list ends early.
func (w *Writer) nameTable(programs []Program) arena.Ref {
	head := w.mem.Alloc(arena.Size[nameTableHead]())

	// An item's key is the name's key, then the rank. Its index is the program.
	var named, unnamed []radix.Item
	var spaces uint16
	verdicts := 0
	chooser := newChooser(w.text, programs)
	for _, p := range programs {
		start := uint32(w.program(p))
		chooser.next(p.Steps)
		for v, r := range p.Ranks {
			if r == rank.None {
				continue
			}
			verdicts++
			file := func(op Op, k key) {
				named, spaces = append(named, radix.Item{Key: uint64(k)<<32 | uint64(r), Index: start}), spaces|1<<op
			}
			if !chooser.choose(Gives(rank.Verdict(v)), file) {
				unnamed = append(unnamed, radix.Item{Key: uint64(r), Index: start})
			}
		}
	}
	// Many names for a verdict would fill a name mask's rows.
	if verdicts <= maxNameMask && len(named) <= 2*nameMaskRows && spaces < 1<<IsAttribute {
		nameMask := w.nameMask(named, unnamed)
		*arena.At[nameMaskHead](w.mem.Draft(), head) = nameMask
		return head
	}
	radix.Sort(unnamed)
	c := nameTableHead{unnamed: w.entries(0, unnamed), index: w.byName(named, spaces)}
	*arena.At[nameTableHead](w.mem.Draft(), head) = c
	return head
}

// byName appends a list for each name in named, and the table of those lists.
func (w *Writer) byName(named []radix.Item, spaces uint16) index {
	radix.Sort(named)
	keyAt := func(i int) key { return key(named[i].Key >> 32) }
	keys := 0
	for i := range named {
		if i == 0 || keyAt(i) != keyAt(i-1) {
			keys++
		}
	}
	x := index{op: opNameTable, spaces: spaces, table: w.mem.AddTable(keys, arena.RefSize, 0)}
	for len(named) > 0 {
		k, n := keyAt(0), 1
		for n < len(named) && keyAt(n) == k {
			n++
		}
		w.mem.Insert(x.table, uint32(k), w.entries(k, named[:n]))
		named = named[n:]
	}
	return x
}

func (w *Writer) entries(k key, items []radix.Item) arena.Ref {
	list := arena.Add(w.mem, listHead{op: opList, key: k, entries: uint32(len(items))})
	for _, it := range items {
		arena.Add(w.mem, entry{rank.Rank(it.Key), target(it.Index)})
	}
	return list
}

// A chooser picks the names to file a verdict under. Given "USER HAS Operator AND
// USER IS x" it could take either, and takes the one that fewer rules mention.
type chooser struct {
	text string
	// mentions counts the tests of each key. Keys share counters, which at worst
	// makes a choice slower to look up.
	mentions []uint32

	steps []Step
	plans []plan
}

// A plan is the cheapest way to rule out a verdict from one step on.
type plan struct {
	key     key
	cost    float32 // the mentions of the names taken; infinite if there is no way
	take    bool    // the step's name is taken, so only its OrElse is followed
	reached bool
}

func newChooser(text string, programs []Program) *chooser {
	c := &chooser{text: text, mentions: make([]uint32, 4*len(programs))}
	for _, p := range programs {
		for i := range p.Steps {
			if s := &p.Steps[i]; s.Op.isName() {
				*c.counter(keyOf(s.Op, s.Text(text)))++
			}
		}
	}
	return c
}

func (c *chooser) counter(k key) *uint32 { return &c.mentions[uint64(k)*uint64(len(c.mentions))>>32] }

// next turns to a new program.
func (c *chooser) next(steps []Step) {
	c.steps, c.plans = steps, c.plans[:0]
	for i := range steps {
		c.plans = append(c.plans, plan{key: keyOf(steps[i].Op, steps[i].Text(c.text))})
	}
}

// choose yields names such that a client with none of them cannot come to end.
// It reports whether there are such names.
func (c *chooser) choose(end Next, yield func(Op, key)) bool {
	never := float32(math.Inf(1))
	cost := func(n Next) float32 {
		switch {
		case n >= 0:
			return c.plans[n].cost
		case n == end:
			return never
		}
		return 0
	}
	for i := len(c.steps) - 1; i >= 0; i-- {
		s, p := &c.steps[i], &c.plans[i]
		then := cost(s.Then)
		p.take, p.reached = false, i == 0
		if s.Op.isName() {
			if mentions := float32(*c.counter(p.key)); mentions < then {
				then, p.take = mentions, true
			}
		}
		p.cost = then + cost(s.OrElse)
	}
	if len(c.steps) == 0 || cost(0) == never {
		return false
	}

	reach := func(n Next) {
		if n >= 0 {
			c.plans[n].reached = true
		}
	}
	for i, s := range c.steps {
		if p := &c.plans[i]; p.reached {
			if p.take {
				yield(s.Op, p.key)
			} else {
				reach(s.Then)
			}
			reach(s.OrElse)
		}
	}
	return true
}
