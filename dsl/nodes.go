package dsl

// nodes is the memory of syntax trees. It is reused from rule to rule unless the
// rules are to be kept.
type nodes struct {
	keep     bool
	conds    slab[Cond]
	args     lists[*Cond]
	parts    lists[Part]
	branches lists[Branch]
}

func (n *nodes) reset() {
	if !n.keep {
		n.conds.reset()
		n.args.reset()
		n.parts.reset()
		n.branches.reset()
	}
}

func (n *nodes) cond(op Op, pos Pos) *Cond {
	c := &n.conds.take(1)[0]
	*c = Cond{Op: op, Pos: pos}
	return c
}

func (n *nodes) not(arg *Cond, pos Pos) *Cond {
	c := n.cond(OpNot, pos)
	c.Args = n.args.popFrom(n.args.push(arg))
	return c
}

// A slab hands out pieces of a block. A full block is left to those who point
// into it, so that a piece never moves.
type slab[T any] struct {
	block []T
	used  int
}

func (s *slab[T]) reset() { s.used = 0 }

func (s *slab[T]) take(n int) []T {
	if s.used+n > len(s.block) {
		const largest = 1 << 16
		s.block, s.used = make([]T, max(n, min(2*len(s.block), largest))), 0
	}
	s.used += n
	return s.block[s.used-n : s.used : s.used]
}

// lists builds lists of unknown length, one within another, on a stack, and moves
// each to a slab when it is complete.
type lists[T any] struct {
	slab[T]
	stack []T
}

// push returns the mark from which popFrom will return v.
func (l *lists[T]) push(v T) (mark int) {
	l.stack = append(l.stack, v)
	return len(l.stack) - 1
}

func (l *lists[T]) popFrom(mark int) []T {
	if mark == len(l.stack) {
		return nil
	}
	list := l.take(len(l.stack) - mark)
	copy(list, l.stack[mark:])
	l.stack = l.stack[:mark]
	return list
}
