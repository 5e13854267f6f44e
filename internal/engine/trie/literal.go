package trie

import (
	"math/bits"
	"strings"

	"github.com/topicacl/topicacl/internal/engine/radix"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/limit"
)

// many is the number of patterns from which an edge is worth the work of tuning it.
const many = 16

// pushLiterals pushes the branches for patterns that go on with a literal level.
//
// An edge takes as many levels as all of its patterns have before their next
// wildcard. So that a few short ones, such as a rule for each tenant, do not cost all
// the devices below a second probe, they get an edge of their own.
func (b *builder) pushLiterals(g group) {
	var count [limit.Levels + 1]uint32
	least := limit.Levels
	for i, it := range g.items {
		levels, _ := literalRun(b.pattern(it.Index)[g.offset:], limit.Levels)
		g.items[i].Key, least = uint64(levels), min(least, levels)
		count[levels]++
	}
	usual, shorter := least, 0 // what three patterns in four have at least
	for len(g.items) >= many && shorter+int(count[usual]) <= len(g.items)/4 {
		usual, shorter = usual+1, shorter+int(count[usual])
	}
	if shorter > 0 {
		short, long := g, g
		short.items, long.items = make([]radix.Item, 0, shorter), make([]radix.Item, 0, len(g.items)-shorter)
		for _, it := range g.items {
			if int(it.Key) < usual {
				short.items = append(short.items, it)
			} else {
				long.items = append(long.items, it)
			}
		}
		b.pending = append(b.pending, branch{group: short, stride: uint8(least)})
		g = long
	}
	b.pending = append(b.pending, branch{group: g, stride: uint8(usual)})
}

// A run is the next so many items of a group, which share a label.
type run struct {
	items    uint32
	labelLen uint16
}

func (b *builder) literalEdge(g group, stride uint8) (e edge, best rank.Pair) {
	e = edge{from: g.levels, upto: g.levels + stride, telling: g.levels + stride}
	base, previous := len(b.runs), ""
	for i, it := range g.items {
		rest := b.pattern(it.Index)[g.offset:]
		if _, size := literalRun(rest, int(stride)); i == 0 || rest[:size] != previous {
			previous = rest[:size]
			e.endings |= ending(lastByte(previous))
			e.maxLen = max(e.maxLen, cappedLen(previous))
			b.runs = append(b.runs, run{labelLen: uint16(size)})
		}
		b.runs[len(b.runs)-1].items++
	}
	if runs := b.runs[base:]; len(runs) == 1 {
		e.to, best = b.node(previous, g.below(&e, previous, g.items))
	} else {
		b.lookAhead(&e, g)
		best = b.table(&e, g, runs)
	}
	b.runs = b.runs[:base]
	return e, best
}

// lookAhead makes the last literal level of g's first pattern the telling one, if all
// the others have a literal there too and it has fewer endings. The rules for every
// tenant's alarms are then passed over for a topic that is no alarm.
func (b *builder) lookAhead(e *edge, g group) {
	first := strings.TrimRight(b.pattern(g.items[0].Index)[g.offset:], "/+#")
	skip := strings.Count(first, "/")
	telling := g.levels + uint8(skip) + 1
	if telling <= e.upto {
		return
	}
	var endings uint32
	for _, it := range g.items {
		rest, more := b.pattern(it.Index)[g.offset:], true
		for range skip {
			_, rest, more = strings.Cut(rest, "/")
		}
		level, _, _ := strings.Cut(rest, "/")
		endings |= ending(lastByte(level))
		if !more || level == "+" || level == "#" || bits.OnesCount32(endings) >= bits.OnesCount32(e.endings) {
			return
		}
	}
	e.telling, e.endings = telling, endings
}

// lastByte is the counterpart of topic.Levels.LastByte.
func lastByte(label string) byte {
	if label == "" {
		return '/'
	}
	return label[len(label)-1]
}

// literalRun measures the literal levels that pattern starts with: at least one,
// and at most most.
func literalRun(pattern string, most int) (levels, size int) {
	for levels = 1; ; levels++ {
		slash := strings.IndexByte(pattern[size:], '/')
		if slash < 0 {
			return levels, len(pattern)
		}
		size += slash + 1
		if levels == most || size < len(pattern) && (pattern[size] == '+' || pattern[size] == '#') {
			return levels, size - 1
		}
	}
}
