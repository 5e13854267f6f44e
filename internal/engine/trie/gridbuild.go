package trie

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

const (
	minGridShapes     = 4                 // with fewer, as a fleet has, a walk has little to guess
	maxGridCandidates = 4 * 64 * maxWords // more are not worth keeping track of
	maxGridPattern    = 256               // bounds the checks of a column, and their offsets
)

// A listed is a pattern whose list has been written.
type listed struct {
	pattern string
	list    arena.Ref
	best    rank.Rank
}

// An outline is what a grid's rows know of a pattern.
type outline struct {
	classes [gridLevels]uint8 // for each level 1 more than its class, or 0 if it admits all
	levels  uint8             // not counting a "#"
	open    bool
}

func outlineOf(pattern string) (o outline) {
	for from := 0; from <= len(pattern); o.levels++ {
		level, _, _ := strings.Cut(pattern[from:], "/")
		if o.open = level == "#"; o.open {
			break
		}
		if o.levels < gridLevels && level != "+" && level != "" {
			o.classes[o.levels] = 1 + uint8(gridClass(len(level)+len("/"), level[len(level)-1]))
		}
		from += len(level) + len("/")
	}
	return o
}

// hasShapes reports whether patterns place their literal levels in enough ways for a grid.
func hasShapes(patterns []listed) bool {
	shapes := make([]uint64, 0, minGridShapes)
	for _, p := range patterns {
		var shape uint64
		for level, rest, more := 0, p.pattern, true; more; level++ {
			var text string
			if text, rest, more = strings.Cut(rest, "/"); text != "+" && text != "#" {
				shape |= 1 << level
			}
		}
		if !slices.Contains(shapes, shape) {
			if shapes = append(shapes, shape); len(shapes) == minGridShapes {
				return true
			}
		}
	}
	return false
}

// grid appends a grid for the patterns of a finished trie. It returns 0 if the trie is
// better off without.
func (b *builder) grid(patterns []listed) arena.Ref {
	n := len(patterns)
	if n > 64*maxWords || !hasShapes(patterns) {
		return 0
	}
	slices.SortStableFunc(patterns, func(x, y listed) int { return cmp.Compare(x.best, y.best) })

	// Patterns that the rows cannot tell apart are compared one by one, where the trie
	// would take one probe. So there may be one such pair for each pattern at most.
	outlines, alike, pairs := make([]outline, n), make(map[outline]int, n), 0
	g := grid{words: uint16(n+63) / 64}
	for i, p := range patterns {
		outlines[i] = outlineOf(p.pattern)
		g.levels = max(g.levels, uint16(len(bytes.TrimRight(outlines[i].classes[:], "\x00"))))
		pairs += alike[outlines[i]]
		if alike[outlines[i]]++; pairs > n || len(p.pattern) > maxGridPattern {
			return 0
		}
	}

	at := arena.Add(b.mem, g)
	stride := 8 * int(g.words)
	rows := b.mem.Alloc(arena.Ref(gridRows * stride))
	for word := range int(g.words) {
		fillRows(arena.Slice[uint8](b.mem.Draft(), rows, gridRows*stride)[8*word:], stride, outlines[64*word:min(64*word+64, n)])
	}
	columns := b.mem.Alloc(arena.Ref(n) * columnSize)
	for i, p := range patterns {
		c := b.column(p)
		*arena.At[column](b.mem.Draft(), columns+arena.Ref(i)*columnSize) = c
	}
	return at
}

// fillRows writes one word of each row, for up to 64 patterns. The words are a stride apart.
func fillRows(to []uint8, stride int, outlines []outline) {
	var rows [gridRows]uint64
	var everywhere [gridLevels]uint64
	var ends, opens [gridCounts]uint64 // by the levels before the end, and before the "#"
	for i, o := range outlines {
		for level, class := range o.classes {
			if class == 0 {
				everywhere[level] |= 1 << i
			} else {
				rows[rowOf(level, int(class-1))] |= 1 << i
			}
		}
		if ends[o.levels] |= 1 << i; o.open {
			opens[o.levels] |= 1 << i
		}
	}
	var open uint64
	for count, row := range ends {
		open |= opens[count]
		rows[rowOf(gridLevels, count)] = row | open
	}
	for i, row := range rows {
		if i < rowOf(gridLevels, 0) {
			row |= everywhere[i/gridClasses]
		}
		binary.LittleEndian.PutUint64(to[i*stride:], row)
	}
}

// column appends the checks for a pattern's runs of literal levels.
//
// A run that starts the pattern is compared from the start of the topic, once its length is
// known to be right. Any other is compared back from its end, with the slash before it.
// Either way the slashes pin down its levels, and no word passes the end of the topic.
func (b *builder) column(p listed) column {
	c, checks := column{best: p.best, list: p.list, checks: b.mem.Next()}, 0
	var last check
	add := func(level, back int, text string, at int) {
		k := check{level: uint8(level), back: uint16(back)}
		copy(k.text[at:], text)
		copy(k.mask[at:], "\xff\xff\xff\xff\xff\xff\xff\xff"[:len(text)])
		arena.Add(b.mem, k)
		last, checks = k, checks+1
	}
	for from, level := 0, 0; from <= len(p.pattern) && p.pattern[from:] != "#"; {
		if strings.HasPrefix(p.pattern[from:], "+") {
			from, level = from+len("+/"), level+1
			continue
		}
		levels, size := literalRun(p.pattern[from:], maxGridPattern)
		upto := from + size
		if level += levels; from == 0 {
			c.lead, c.leadBytes = uint8(levels), uint16(size+len("/"))
			for i := 0; i == 0 || i < size; i += 8 {
				i := max(min(i, size-8), 0)
				add(level, upto+len("/")-i, p.pattern[i:min(i+8, size)], 0)
			}
		} else {
			for end := upto; end >= from; end -= 8 {
				text := p.pattern[max(end-8, from-len("/")):end]
				add(level, upto+len("/")-(end-8), text, 8-len(text))
			}
		}
		from = upto + len("/")
	}
	for ; checks%checksPerRound != 0; checks++ {
		arena.Add(b.mem, last)
	}
	c.rounds = uint8(checks / checksPerRound)
	return c
}
