package trie

import (
	"math/bits"
	"sort"
	"strings"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/limit"
)

// A Search looks for the lists whose patterns share a topic with a filter. It
// may pass over any list that cannot give Verdict at a rank better than Limit.
type Search struct {
	Verdict rank.Verdict
	Limit   rank.Rank
	// Budget drops by one for each edge, node and word of a bitmap looked at. The
	// search stops when it is negative.
	Budget int

	// The pattern being visited: its leaf, and the node whose label starts at
	// each level, or 0.
	leaf edge
	path [limit.Levels]arena.Ref
}

// Overlaps runs s and reports whether it came to the end. It gives visit each list and
// its best rank, and goes on while that returns true.
func (t Trie) Overlaps(mem arena.Arena, filter *topic.Levels, s *Search, visit func(list arena.Ref, best rank.Rank) bool) bool {
	o := overlap{Search: s, mem: mem, filter: filter, visit: visit}
	return o.edges(t.first, t.end)
}

// Shared describes the topics that the filter shares with the pattern being
// visited, or all of its topics if s has not run: they have so many levels, and
// may have more if open.
func (s *Search) Shared(filter *topic.Levels) (levels int, open bool) {
	return int(max(filter.Count, s.leaf.upto)), filter.Open && s.leaf.from != endLeaf
}

// SharedAt returns what those topics have from a level on, which is one or more
// levels or a "+", and the level to ask for next. Start at level 0.
func (s *Search) SharedAt(mem arena.Arena, filter *topic.Levels, level int) (text string, next int) {
	switch {
	case level == limit.Levels:
		text = filter.Tail()
	case s.path[level] != 0:
		text = label(mem, s.path[level])
	case level < int(filter.Count):
		text = filter.Span(uint8(level), uint8(level+1))
	default:
		text = "+"
	}
	return text, level + 1 + strings.Count(text, "/")
}

type overlap struct {
	*Search
	mem    arena.Arena
	filter *topic.Levels
	visit  func(arena.Ref, rank.Rank) bool
}

func (o *overlap) spend() bool {
	o.Budget--
	return o.Budget >= 0
}

func (o *overlap) edges(at, end arena.Ref) bool {
	for ; at != end; at += edgeSize {
		e := arena.At[edge](o.mem, at)
		if e.best >= o.Limit {
			break
		}
		if !o.spend() || !o.edge(e) {
			return false
		}
	}
	return true
}

func (o *overlap) edge(e *edge) bool {
	switch {
	case e.telling > o.filter.Count && !o.filter.Open:
		return true
	case e.from == endLeaf && e.upto < o.filter.Count:
		return true
	case e.from == viaBitmap:
		return o.scanBitmap(e)
	case !e.hasLabels():
		o.leaf = *e
		return o.visit(e.to, e.best)
	case o.filter.Free>>(e.telling-1)&1 == 0 && !e.mayLead(o.filter):
		return true
	case bits.TrailingZeros64(o.filter.Free>>e.from) >= int(e.upto-e.from):
		n := e.child(o.mem, o.filter.Span(e.from, e.upto))
		return n == 0 || o.node(e, n)
	case e.shape == 0 && bits.TrailingZeros64(^(o.filter.Free>>e.from)) >= int(e.upto-e.from):
		return o.node(e, e.to) // the wildcards take any label
	case e.shape == 0:
		return o.narrow(e, []arena.Ref{e.to}, e.from, 0)
	}
	at := e.table().End()
	f := arena.At[fan](o.mem, at)
	return f.best[o.Verdict] >= o.Limit ||
		o.narrow(e, arena.Slice[arena.Ref](o.mem, at+arena.Size[fan](), int(f.nodes)), e.from, 0)
}

func (o *overlap) scanBitmap(e *edge) bool {
	o.Budget -= e.bitmapWords()
	var classes topic.Classes
	o.filter.Classify(&classes)
	for level := e.upto; level < e.upto+bitmapLevels; level++ {
		if o.filter.Free>>level&1 != 0 {
			classes[level] = anyClass(o.Verdict)
		}
	}
	more := o.Budget >= 0
	e.scanBitmap(o.mem, &classes, func(at arena.Ref) bool {
		e := arena.At[edge](o.mem, at)
		if e.best >= o.Limit {
			return false
		}
		more = o.spend() && o.edge(e)
		return more
	})
	return more
}

func (o *overlap) node(e *edge, n arena.Ref) bool {
	o.path[e.from] = n
	more := o.edges(edgesOf(o.mem, n))
	o.path[e.from] = 0
	return more
}

// narrow visits those of nodes whose labels agree with the filter. They are
// sorted, and all the same before level, which starts at offset. So they unfold
// into the plain trie that e stands for, one level at a time.
func (o *overlap) narrow(e *edge, nodes []arena.Ref, level uint8, offset int) bool {
	if level == e.upto {
		return o.node(e, nodes[0])
	}
	text := func(i int) string {
		s, _, _ := strings.Cut(label(o.mem, nodes[i])[offset:], "/")
		return s
	}
	free := o.filter.Free>>level&1 != 0
	if !free {
		want := o.filter.Span(level, level+1)
		i := sort.Search(len(nodes), func(i int) bool { return o.spend() && text(i) >= want })
		if i == len(nodes) || text(i) != want {
			return o.Budget >= 0
		}
		nodes = nodes[i:]
	}
	for {
		// Runs are mostly short, so gallop to the end of this one.
		first, n := text(0), 1
		for n < len(nodes) && text(n) == first {
			n *= 2
		}
		low := n/2 + 1
		n = low + sort.Search(min(n, len(nodes))-low, func(i int) bool { return text(low+i) != first })
		if !o.spend() || !o.narrow(e, nodes[:n], level+1, offset+len(first)+1) {
			return false
		}
		if nodes = nodes[n:]; !free || len(nodes) == 0 {
			return true
		}
	}
}
