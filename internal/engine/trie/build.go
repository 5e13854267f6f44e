package trie

import (
	"cmp"
	"slices"
	"sort"
	"strings"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/radix"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// Build appends a trie for n candidates to mem. Each has a pattern, which must be
// a valid filter of at most limit.Levels levels.
//
// It calls write to append the list for the candidates that share a pattern, and to
// return that with the best ranks that it can give. The list 0 gives its best rank to
// everyone, and is never judged. Lists are written right behind the nodes that lead to
// them, so one trip to memory tends to fetch both.
func Build(mem *arena.Builder, n int, pattern func(candidate uint32) string, write func(candidates []uint32) (arena.Ref, rank.Pair)) Trie {
	b := builder{mem: mem, pattern: pattern, write: write}
	if n >= minGridShapes && n <= maxGridCandidates {
		b.lists = make([]listed, n)
	}
	root, _ := b.node("", group{items: radix.Order(n, pattern, &patternOrder)})
	first, end := edgesOf(mem.Draft(), root)
	return Trie{first, end, b.grid(slices.DeleteFunc(b.lists, func(l listed) bool { return l.pattern == "" })), b.depth}
}

// patternOrder sorts patterns level by level, so that those below any node are
// together: first the ones that end, then literals, then "+", then "#". The two
// wildcards take places of bytes that UTF-8 does not use.
var patternOrder = func() (order radix.Alphabet) {
	for b := range order {
		order[b] = uint8(b)
		if b < '/' {
			order[b]++
		}
	}
	order['/'], order['+'], order['#'] = 1, 0xfe, 0xff
	return order
}()

type builder struct {
	mem     *arena.Builder
	pattern func(uint32) string
	write   func([]uint32) (arena.Ref, rank.Pair)
	depth   uint8

	pending []branch // a stack of the branches of unfinished nodes
	runs    []run    // a stack of the runs of unfinished edges
	list    []uint32
	// lists, if there may be a grid, has each pattern at its first candidate.
	// A list that is written again, for a table with larger slots, replaces the old.
	lists []listed
}

// A group is a sorted run of patterns that agree on their first levels.
type group struct {
	items  []radix.Item
	levels uint8 // how many levels they agree on
	offset int   // where the next level starts; past the end of a pattern without one
}

// below returns the group of those items of g that take e with a label.
func (g group) below(e *edge, label string, items []radix.Item) group {
	return group{items, e.upto, g.offset + len(label) + len("/")}
}

// A branch is a group that will become an edge.
type branch struct {
	group
	leaf    uint8    // endLeaf, restLeaf or 0
	stride  uint8    // the levels of its labels, if it is no leaf
	mixture []member // if not nil, it is a bitmap of these
}

// What comes next in a pattern, in sorted order.
const (
	nextEnd = iota
	nextLiteral
	nextPlus
	nextRest
)

func (b *builder) next(g group, i int) int {
	switch p := b.pattern(g.items[i].Index); {
	case g.offset > len(p):
		return nextEnd
	case strings.HasPrefix(p[g.offset:], "+"):
		return nextPlus
	case p[g.offset:] == "#":
		return nextRest
	default:
		return nextLiteral
	}
}

// split pushes the branches of g, following its chain of "+" nodes to the end.
func (b *builder) split(g group) {
	if members := b.mixture(g); members != nil {
		b.pending = append(b.pending, branch{mixture: members})
		return
	}
	var plus []radix.Item
	for len(g.items) > 0 {
		kind, part := b.next(g, 0), g
		n := 1 + sort.Search(len(g.items)-1, func(i int) bool { return b.next(g, i+1) != kind })
		part.items, g.items = g.items[:n], g.items[n:]
		switch kind {
		case nextEnd:
			b.pending = append(b.pending, branch{group: part, leaf: endLeaf})
		case nextLiteral:
			b.pushLiterals(part)
		case nextPlus:
			plus = part.items
		case nextRest:
			b.pending = append(b.pending, branch{group: part, leaf: restLeaf})
		}
	}
	if plus != nil {
		b.split(group{plus, g.levels + 1, g.offset + len("+/")})
	}
}

// node appends the node for g, then everything below it.
func (b *builder) node(label string, g group) (arena.Ref, rank.Pair) {
	base := len(b.pending)
	b.split(g)
	n := len(b.pending) - base
	b.mem.AddTextBefore(label)
	at := arena.Add(b.mem, node{labelLen: uint16(len(label)), edgeLen: uint16(n * edgeSize)})
	first := b.mem.Alloc(arena.Ref(n) * edgeSize)

	best := rank.NoPair()
	for i := range n {
		e, below := b.edge(b.pending[base+i])
		arena.Slice[edge](b.mem.Draft(), first, n)[i] = e
		best = best.Merge(below)
	}
	b.pending = b.pending[:base]
	if n > 1 {
		slices.SortFunc(arena.Slice[edge](b.mem.Draft(), first, n), func(x, y edge) int { return cmp.Compare(x.best, y.best) })
	}
	return at, best
}

// edge appends everything below the edge for br.
func (b *builder) edge(br branch) (e edge, below rank.Pair) {
	switch {
	case br.mixture != nil:
		e, below = b.bitmap(br.mixture)
	case br.leaf != 0:
		e, below = b.leaf(br)
	default:
		e, below = b.literalEdge(br.group, br.stride)
	}
	e.best = below.Best()
	return e, below
}

func (b *builder) leaf(br branch) (edge, rank.Pair) {
	b.depth = max(b.depth, br.levels+1)
	b.list = b.list[:0]
	for _, it := range br.items {
		b.list = append(b.list, it.Index)
	}
	list, best := b.write(b.list)
	if first := br.items[0].Index; b.lists != nil {
		b.lists[first] = listed{b.pattern(first), list, best.Best()}
	}
	return edge{to: list, from: br.leaf, upto: br.levels, telling: br.levels}, best
}
