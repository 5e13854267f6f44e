package trie

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/limit"
)

const (
	minGrid           = 4                 // a walk among fewer patterns has little to guess
	maxGridCandidates = 4 * 64 * maxPages // more are not worth keeping track of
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

// grid appends a grid for the patterns of a finished trie. It returns 0 if the trie is
// better off without.
func (b *builder) grid(patterns []listed) arena.Ref {
	n := len(patterns) + 1
	if n <= minGrid || n > 64*maxPages {
		return 0
	}
	slices.SortStableFunc(patterns, func(x, y listed) int { return cmp.Compare(x.best, y.best) })
	patterns = append(patterns, listed{pattern: "#", best: ^rank.Rank(0)})

	// Patterns that the rows cannot tell apart are compared one by one, where the trie
	// would take one probe. So there may be one such pair for each pattern at most.
	outlines, alike, pairs := make([]outline, n), make(map[outline]int, n), 0
	g := grid{pages: uint16(n+63) / 64}
	for i, p := range patterns {
		outlines[i] = outlineOf(p.pattern)
		g.levels = max(g.levels, uint16(len(bytes.TrimRight(outlines[i].classes[:], "\x00"))))
		pairs += alike[outlines[i]]
		if alike[outlines[i]]++; pairs > n || len(p.pattern) > maxGridPattern {
			return 0
		}
	}

	at := arena.Add(b.mem, g)
	for some := range slices.Chunk(outlines, 64) {
		b.page(some)
	}
	columns := b.mem.Alloc(arena.Ref(n) * columnSize)
	for i, p := range patterns {
		c := b.column(p)
		*arena.At[column](b.mem.Draft(), columns+arena.Ref(i)*columnSize) = c
	}
	return at
}

// page appends the rows for up to 64 patterns.
func (b *builder) page(outlines []outline) {
	var rows [pageSize / 8]uint64
	var everywhere [gridLevels]uint64
	var opens [limit.Levels + 2]uint64 // by the levels before the "#"
	for i, o := range outlines {
		for level, class := range o.classes {
			if class == 0 {
				everywhere[level] |= 1 << i
			} else {
				rows[level*gridClasses+int(class-1)] |= 1 << i
			}
		}
		if rows[countRows+int(o.levels)] |= 1 << i; o.open {
			opens[o.levels] |= 1 << i
		}
	}
	at := b.mem.Alloc(pageSize)
	page, open := arena.Slice[uint8](b.mem.Draft(), at, pageSize), uint64(0)
	for i, row := range rows[:countRows] {
		binary.LittleEndian.PutUint64(page[8*i:], row|everywhere[i/gridClasses])
	}
	for count, row := range rows[countRows:] {
		open |= opens[count]
		binary.LittleEndian.PutUint64(page[8*(countRows+count):], row|open)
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
		k := check{level: uint16(level - 1), back: uint16(back)}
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
