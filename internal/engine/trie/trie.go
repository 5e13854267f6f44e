// Package trie finds the MQTT patterns that match a topic or overlap a filter,
// best rank first. It knows nothing of rules or users: each pattern leads to an
// opaque list of candidates, which the caller writes and judges.
//
// The trie has one step for each topic level, but it is stored with its chains
// folded. One edge passes over a run of "+" nodes and then takes as many literal
// levels as all the patterns below it have, so a decision costs one probe for each
// place where the patterns change shape, not one for each level. Where they have too
// many shapes for that, a bitmap picks the branches to take. A small trie has
// a grid of bits as well, which matches topics in its place.
package trie

import (
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/hash"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
)

// A Trie is a set of patterns inside an arena. It never changes, and is safe for
// concurrent use. Wildcards match every level, so patterns for "$" topics belong
// in a trie of their own.
type Trie struct {
	first, end arena.Ref // the edges of the root
	grid       arena.Ref // or 0
	depth      uint8
}

// Depth returns a number of levels past which adding a level to a topic does not
// change which patterns match it.
func (t Trie) Depth() int { return int(t.depth) }

// A node lies between its label, which is the text of the levels that lead to it,
// and its edges, best rank first.
type node struct {
	labelLen uint16
	edgeLen  uint16 // in bytes
}

const nodeSize, edgeSize = 4, 20

// An edge leads to the patterns that have "+" from the node's depth up to level
// from, and then either end, go on with literal levels, or are in a bitmap.
type edge struct {
	best rank.Rank // the best rank below

	// to is the list of a leaf, the lone node below, a table of nodes or a bitmap.
	to arena.Ref
	// shape is, for a table, its buckets and then a byte for its slot size. For a
	// bitmap it is the number of edges, and otherwise 0.
	shape uint32

	// Most of the edges that a topic does not take are ruled out by these summaries,
	// which also keep a client from having a 64 KiB level hashed at every edge.
	endings uint32 // a bit for each last byte of the telling level
	telling uint8  // a level, from 1, that is literal in all the patterns below
	maxLen  uint8  // the greatest cappedLen of a label

	// The labels below are levels from to upto-1. An edge without labels has one of
	// the marks below in from, and in upto and telling the number of levels before
	// the end, the "#" or the bitmap's first level.
	from, upto uint8
}

const (
	viaBitmap = 0xfd // the patterns are in a bitmap
	endLeaf   = 0xfe // the patterns end here
	restLeaf  = 0xff // the patterns end with "#"
)

// A fan follows the table of an edge, and is followed by the refs of the nodes in
// label order. Only filters need it.
type fan struct {
	best  rank.Pair
	nodes uint32
}

func (e *edge) hasLabels() bool { return e.from < viaBitmap }

func (e *edge) table() arena.Table { return arena.Table{Start: e.to, Buckets: e.shape >> 8} }

func (e *edge) slotSize() arena.Ref { return arena.Ref(uint8(e.shape)) }

// nodeIn returns the node in the first of a bucket's slots, which holds the node
// itself or else its ref.
func (e *edge) nodeIn(mem arena.Arena, bucket int, slots arena.Slots) arena.Ref {
	size := e.slotSize()
	slot := arena.Table{Start: e.to}.Slot(bucket, slots, size)
	if size == arena.RefSize {
		return *arena.At[arena.Ref](mem, slot)
	}
	return slot
}

func label(mem arena.Arena, n arena.Ref) string {
	size := arena.At[node](mem, n).labelLen
	return mem.Text(n-arena.Ref(size), size)
}

func edgesOf(mem arena.Arena, n arena.Ref) (first, end arena.Ref) {
	return n + nodeSize, n + nodeSize + arena.Ref(arena.At[node](mem, n).edgeLen)
}

// mayLead reports whether a pattern below e ends its telling level as the topic does.
func (e *edge) mayLead(levels *topic.Levels) bool {
	return e.endings&ending(levels.LastByte(e.telling)) != 0
}

func cappedLen(text string) uint8 { return uint8(min(len(text), 255)) }

func ending(last byte) uint32 { return 1 << (last % 32) }

// prefetch asks for the slot that a hash is likely to lead to, so that the waits for
// the bucket and for the slot overlap.
func (e *edge) prefetch(mem arena.Arena, h uint32) {
	size := e.slotSize()
	slot := e.table().Likely(h, size)
	if size != arena.RefSize {
		slot -= arena.Room(int(e.maxLen)) // the label comes first
	}
	mem.Prefetch(slot, size)
}

// child returns the node below e that has this label, or 0.
func (e *edge) child(mem arena.Arena, text string) arena.Ref {
	var end arena.End
	switch {
	case len(text) > hash.Short:
		return e.longChild(mem, text)
	case len(text) > int(e.maxLen):
		return 0
	case len(text) < 8:
		end = arena.ShortEnd(arena.ShortWord(text))
	default:
		end = arena.EndOf(text)
	}
	if e.shape == 0 {
		if len(text) == int(e.maxLen) && mem.EndsAt(e.to, end) && mem.LeadsUpTo(e.to, text) {
			return e.to
		}
		return 0
	}
	h := hash.Finish(hash.Start(text), end)
	if e.table().IsCold() {
		e.prefetch(mem, h)
	}
	for at := e.table().Home(h); ; at = e.table().Next(at) {
		bucket := e.table().Bucket(mem, at)
		for slots := bucket.Matches(h); slots != 0; slots = slots.Rest() {
			n := e.nodeIn(mem, at, slots)
			if len(text) == int(arena.At[node](mem, n).labelLen) && mem.EndsAt(n, end) && mem.LeadsUpTo(n, text) {
				return n
			}
		}
		if !bucket.Spilled() {
			return 0
		}
	}
}

// longChild is child for a text on which calls to vector code pay.
func (e *edge) longChild(mem arena.Arena, text string) arena.Ref {
	if cappedLen(text) > e.maxLen {
		return 0
	}
	if e.shape == 0 {
		if label(mem, e.to) == text {
			return e.to
		}
		return 0
	}
	h := hash.String(text)
	if e.table().IsCold() {
		e.prefetch(mem, h)
	}
	for at := e.table().Home(h); ; at = e.table().Next(at) {
		bucket := e.table().Bucket(mem, at)
		for slots := bucket.Matches(h); slots != 0; slots = slots.Rest() {
			if n := e.nodeIn(mem, at, slots); label(mem, n) == text {
				return n
			}
		}
		if !bucket.Spilled() {
			return 0
		}
	}
}
