package verdicts

import (
	"math/rand/v2"
	"sync/atomic"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/hash"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// A Slot holds one answer in one cache line, and no pointer that could keep an old policy alive.
//
// A writer keeps its count odd, and a reader takes the rest only between two equal, even counts.
// Otherwise the halves of two keys could pass for a third.
type Slot struct {
	state atomic.Uint64 // a count of writes above the rank
	label atomic.Uint64
	key   [keyWords]atomic.Uint64
}

const (
	keyWords       = 6
	minKey, maxKey = 8, 8 * keyWords
	oneWrite       = 1 << 32
)

// A label is all that an answer depends on beside its key's words. From the top it has the version,
// the key's length, whether the topic goes on after that, the question, and in a table eight
// bits of the key's hash.
type label uint64

const (
	versionAt, lengthAt, goesOn, questionAt = 17, 11, 1 << 10, 8

	// These have no version. They say of a client that its table is in use, or that it seems not to repeat itself.
	seeTable label = 1
	idle     label = 2
)

func (l label) version() Version { return Version(l >> versionAt) }

// width returns how much of a topic to compare with the key.
func (l label) width() int { return max(int(l>>lengthAt)%(1<<(versionAt-lengthAt)), minKey) }

// keyOf returns a topic's key, which is no longer than width, and its label.
func keyOf(v Version, q Question, name string, width int) (string, label) {
	l := label(v)<<versionAt | label(q)<<questionAt
	if len(name) > width {
		return name[:width], l | label(width)<<lengthAt | goesOn
	}
	return name, l | label(len(name))<<lengthAt
}

// offsets says where six words must start to cover a key: at 0 and step, at middle and middle+step,
// and at last-step and last. Where the key is short they overlap.
func offsets(key string) (step, middle, last int) {
	last = len(key) - 8
	step = (last + 4) * 205 >> 10 // a fifth, rounded up
	return step, (last - step) >> 1, last
}

// An entry is what a slot holds.
type entry struct {
	label label
	key   [keyWords]uint64
	rank  rank.Rank
}

func newEntry(v Version, q Question, name string, width int, r rank.Rank) entry {
	key, l := keyOf(v, q, name, width)
	e := entry{label: l, rank: r}
	step, middle, last := offsets(key)
	for i, at := range [...]int{0, step, middle, middle + step, last - step, last} {
		e.key[i] = arena.Word(key, at)
	}
	return e
}

// write gives up if another writer is in its way.
func (s *Slot) write(e entry) {
	state := s.state.Load()
	if state&oneWrite != 0 || !s.state.CompareAndSwap(state, state+oneWrite) {
		return
	}
	s.label.Store(uint64(e.label))
	for i, word := range e.key {
		s.key[i].Store(word)
	}
	s.state.Store(state&^(oneWrite-1) + 2*oneWrite | uint64(e.rank))
}

// A table is 2 KiB. A key's hash picks a pair of slots.
type table struct {
	pairs [15][2]Slot
	// widths has for each question how much of a topic is its key, less minKey. That grows to the most
	// that the policy has needed, so that a look-up need not find the topic's levels.
	widths [4]atomic.Int32
	score  atomic.Int32
}

func (t *table) width(q Question) int { return minKey + int(t.widths[q&3].Load()) }

// place returns the pair for a key, given the sums of its even and odd words, and its label's part of the hash.
func (t *table) place(even, odd uint64) (*[2]Slot, label) {
	h := hash.Pair(even, odd)
	return &t.pairs[uint64(h)*uint64(len(t.pairs))>>32], label(uint8(h))
}

// put files an answer, or reports that it seems to be there.
func (t *table) put(v Version, q Question, name string, firstBytes int, r rank.Rank) (had bool) {
	width := t.width(q)
	if firstBytes > width {
		width = firstBytes
		t.widths[q&3].Store(int32(width - minKey))
	}
	e := newEntry(v, q, name, width, r)
	pair, mark := t.place(e.key[0]+e.key[2]+e.key[4], e.key[1]+e.key[3]+e.key[5])
	e.label |= mark
	first, second := label(pair[0].label.Load()), label(pair[1].label.Load())
	s := &pair[0]
	if second == e.label || first != e.label && first.version() == v && (second.version() != v || rand.Uint32()&1 == 0) {
		s = &pair[1]
	}
	s.write(e)
	return first == e.label || second == e.label
}
