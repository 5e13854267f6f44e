package trie

import (
	"cmp"
	"math/bits"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/limit"
)

const (
	// A pattern's shape is which of a bitmap's levels are literal in it. The trie spends
	// about a probe on each shape that a topic meets, and beats the smallest bitmap when
	// there are fewer than this.
	minShapes = 16

	// Patterns that a bitmap cannot tell apart are tried one by one, where a table would
	// take one probe. The devices of a fleet are often like that.
	maxAlike = 8
)

// A member is one of a mixture of patterns in many shapes, with all its candidates.
type member struct {
	group
	admits profile
	edge   edge
	ranks  rank.Pair
}

// A profile has the classes that a pattern admits at each level of a bitmap.
type profile [bitmapLevels]classSet

// A classSet has a bit for each topic.Class.
type classSet uint32

const anyText classSet = 1<<topic.NumClasses - 1<<topic.FirstText

// literal returns the class of the literal level that s stands for, if it does.
func (s classSet) literal() (class topic.Class, ok bool) {
	class = topic.Class(bits.TrailingZeros32(uint32(s)))
	return class, s == 1<<class && class != topic.Missing
}

// A shapeCounter counts different shapes.
type shapeCounter struct {
	seen [1 << bitmapLevels]bool
	n    int
}

func (c *shapeCounter) add(p profile) {
	shape := 0
	for level, set := range p {
		if _, ok := set.literal(); ok {
			shape |= 1 << level
		}
	}
	if !c.seen[shape] {
		c.seen[shape] = true
		c.n++
	}
}

// mixture returns the patterns of g if they are better off in a bitmap, or else nil.
func (b *builder) mixture(g group) (members []member) {
	if !b.mayBeMixed(g) {
		return nil
	}
	for rest := g.items; len(rest) > 0; {
		pattern, n := b.pattern(rest[0].Index), 1
		for n < len(rest) && b.pattern(rest[n].Index) == pattern {
			n++
		}
		members = append(members, member{group: group{rest[:n], g.levels, g.offset}, admits: admits(pattern, g.offset)})
		rest = rest[n:]
	}
	if !worthABitmap(members) {
		return nil
	}
	return members
}

// mayBeMixed rules out most groups at little cost.
func (b *builder) mayBeMixed(g group) bool {
	n := len(g.items)
	if n < minShapes || n > maxBitmap || g.levels+bitmapLevels > limit.Levels {
		return false
	}
	nextLevel := func(i int) string {
		pattern := b.pattern(g.items[i].Index)
		level, _, _ := strings.Cut(pattern[min(g.offset, len(pattern)):], "/")
		return level
	}
	if nextLevel(0) == nextLevel(n-1) { // a bitmap would waste a level on what all share
		return false
	}
	const sample = 8 * minShapes
	var shapes shapeCounter
	for i := 0; i < n; i += 1 + n/sample {
		shapes.add(admits(b.pattern(g.items[i].Index), g.offset))
	}
	return shapes.n >= minShapes
}

// admits returns the classes that a pattern admits, level by level from an offset.
func admits(pattern string, offset int) (sets profile) {
	for i := range sets {
		if offset > len(pattern) {
			sets[i] = 1 << topic.Missing
			continue
		}
		switch level, _, _ := strings.Cut(pattern[offset:], "/"); level {
		case "#":
			sets[i] = anyText | 1<<topic.Missing
		case "+":
			sets[i], offset = anyText, offset+len("+/")
		default:
			sets[i], offset = 1<<topic.ClassOf(level), offset+len(level)+len("/")
		}
	}
	return sets
}

// worthABitmap reports whether the members have many shapes for their number, and a
// bitmap would let few of them through.
func worthABitmap(members []member) bool {
	var shapes shapeCounter
	alike := make(map[profile]int, len(members))
	for _, s := range members {
		shapes.add(s.admits)
		if alike[s.admits]++; alike[s.admits] > maxAlike {
			return false
		}
	}
	return shapes.n >= minShapes+len(members)/64 && meanPassing(members) <= shapes.n/2
}

// meanPassing returns how many members pass a bitmap for a topic whose levels are drawn
// one by one from theirs. It counts in integers, which every platform rounds alike.
func meanPassing(members []member) int {
	var literals [bitmapLevels]int
	var inClass [bitmapLevels][topic.NumClasses]int
	for _, s := range members {
		for level, set := range s.admits {
			if class, ok := set.literal(); ok {
				literals[level]++
				inClass[level][class]++
			}
		}
	}
	const certain = 1 << 16
	sum := 0
	for _, s := range members {
		chance := certain
		for level, set := range s.admits {
			if class, ok := set.literal(); ok {
				chance = chance * inClass[level][class] / literals[level]
			}
		}
		sum += chance
	}
	return sum / certain
}

// bitmap appends the bitmap for members, then everything below it.
func (b *builder) bitmap(members []member) (edge, rank.Pair) {
	first := members[0].levels
	e := edge{to: b.mem.Next(), shape: uint32(len(members)), from: viaBitmap, upto: first, telling: first}
	size := int(e.row(bitmapLevels-1, topic.NumClasses-1)-e.to) + 8*e.bitmapWords()
	b.mem.Alloc(arena.Padded(size))

	best := rank.NoPair()
	for i := range members {
		s, last := &members[i], len(b.pending)
		b.split(s.group) // one pattern makes one branch
		s.edge, s.ranks = b.edge(b.pending[last])
		b.pending, best = b.pending[:last], best.Merge(s.ranks)
	}
	slices.SortStableFunc(members, func(x, y member) int { return cmp.Compare(x.edge.best, y.edge.best) })

	edges, bytes := arena.Slice[edge](b.mem.Draft(), e.to, len(members)), arena.Slice[uint8](b.mem.Draft(), e.to, size)
	for i, s := range members {
		edges[i] = s.edge
		var wild classSet
		for v, r := range s.ranks {
			if r != rank.None {
				wild |= 1 << anyClass(rank.Verdict(v))
			}
		}
		for level, set := range s.admits {
			for set |= wild; set != 0; set &= set - 1 {
				row := e.row(level, topic.Class(bits.TrailingZeros32(uint32(set))))
				bytes[int(row-e.to)+i/8] |= 1 << (i % 8)
			}
		}
	}
	return e, best
}
