// Package verdicts remembers the last answers that one client was given, since real clients come
// back to a few topics.
//
// An answer is filed under a topic's first bytes, which must be all that the policy can tell apart,
// and under the version of the rules and the user that it was given by. A hit compares all of
// those bytes. Neither reading nor writing takes a lock or allocates.
package verdicts

import (
	"math/bits"
	"math/rand/v2"
	"sync/atomic"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/hash"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
)

// A Version names the rules and the user's entry that a client is judged by. It is never 0.
type Version uint64

// A Question is one of up to four things that are asked about topics.
type Question uint8

// A Cache is safe for concurrent use. The zero value remembers nothing, and takes no more room.
type Cache struct {
	table *table
	// widths has a byte for each question: how much of a topic is its key. That grows to the most
	// that the policy has needed, so that a look-up need not find the topic's levels.
	widths atomic.Uint32
}

// A table is 2 KiB, and has no pointers. So it keeps no old policy alive.
type table struct {
	pairs      [15][2]slot
	connection atomic.Uint64 // a version above a packed rank
}

// A slot is one cache line. A writer keeps its count odd, and a reader takes the rest only between
// two equal, even counts. Otherwise the halves of two keys could pass for a third.
type slot struct {
	state atomic.Uint64 // a count of writes above the rank
	label atomic.Uint64 // see labelOf
	key   [keyWords]atomic.Uint64
}

const (
	keyWords       = 6
	minKey, maxKey = 8, 8 * keyWords

	oneWrite  = 1 << 32
	labelBits = 17 // below the version
)

// Init gives c its table.
func (c *Cache) Init() { c.table = new(table) }

// word returns one of six words that cover a key. Where it is short they overlap.
func word(key string, i int) uint64 {
	const fifth = 205 // of 1,024
	return arena.Word(key, (len(key)-8)*fifth*i>>10)
}

// place returns the pair for a key's words, and eight more bits of their hash.
func (t *table) place(a, b, c, d, e, f uint64) (*[2]slot, uint64) {
	h := hash.Pair(a+c<<3+e*3, b+d<<3+f*3)
	return &t.pairs[h>>16*uint32(len(t.pairs))>>16], uint64(h & 0xff)
}

// labelOf returns all that an answer depends on beside its key: whether the topic goes on, too.
func labelOf(v Version, q Question, keyLen, topicLen int, mark uint64) uint64 {
	goesOn := uint64(keyLen-topicLen) >> 63
	return uint64(v)<<labelBits | mark<<9 | uint64(keyLen)<<3 | goesOn<<2 | uint64(q)
}

// A Result says what Find found.
type Result uint8

// The results.
const (
	Absent  Result = iota
	Present        // and the topic is valid
	Wanted         // it is absent, and should be given to Keep
)

// Find looks up the answer to a question about a topic.
func (c *Cache) Find(v Version, q Question, name string) (rank.Rank, Result) {
	if c.table == nil || len(name) < minKey {
		return 0, Absent
	}
	width := int(uint8(c.widths.Load() >> (8 * q & 31)))
	if width == 0 {
		return 0, Wanted
	}
	over := width - len(name)
	key := name[:width-over&^(over>>63)] // the shorter of the two, with no branch
	w0, w1, w2, w3, w4, w5 := word(key, 0), word(key, 1), word(key, 2), word(key, 3), word(key, 4), word(key, 5)
	pair, mark := c.table.place(w0, w1, w2, w3, w4, w5)
	label := labelOf(v, q, len(key), len(name), mark)
	_, second := bits.Sub64(pair[1].label.Load()^label, 1, 0)
	s := &pair[second&1]

	state := s.state.Load()
	if s.label.Load() != label {
		return 0, missed(pair, v)
	}
	differs := (s.key[0].Load() ^ w0) | (s.key[1].Load() ^ w1) | (s.key[2].Load() ^ w2) |
		(s.key[3].Load() ^ w3) | (s.key[4].Load() ^ w4) | (s.key[5].Load() ^ w5)
	if differs|(s.state.Load()^state)|state&oneWrite != 0 {
		return 0, missed(pair, v)
	}
	if rest := len(name) - len(key); rest > 0 {
		// The key starts a valid topic. If the end takes in a byte of it, no character is cut there.
		if end := arena.EndOf(name); (rest >= 16 || !topic.ArePlain(end.First, end.Second)) && !topic.IsName(name) {
			return 0, Absent
		}
	}
	return rank.Rank(state), Present
}

// A write costs as much as a decision. So only one miss in so many asks for one: where a slot is
// free, and where an answer must make room. The topics that come most often are then those that stay.
var freeOdds, fullOdds uint32 = 8, 64

// KeepAll has every miss ask for a write, so that tests meet more hits. Nothing may use a cache
// concurrently with the call, or with restore.
func KeepAll() (restore func()) {
	free, full := freeOdds, fullOdds
	freeOdds, fullOdds = 1, 1
	return func() { freeOdds, fullOdds = free, full }
}

func missed(pair *[2]slot, v Version) Result {
	if dice := rand.Uint32(); dice&(freeOdds-1) == 0 && (dice&(fullOdds-1) == 0 || !pair[0].isOf(v) || !pair[1].isOf(v)) {
		return Wanted
	}
	return Absent
}

func (s *slot) isOf(v Version) bool { return Version(s.label.Load()>>labelBits) == v }

// Keep files the answer for a valid topic, which every valid topic with the same first bytes
// would get. With all of its bytes, that is only this one. It gives up if another writer is in its way.
func (c *Cache) Keep(v Version, q Question, name string, firstBytes int, r rank.Rank) {
	if firstBytes > maxKey {
		return
	}
	shift := 8 * q & 31
	widths := c.widths.Load()
	width := int(uint8(widths >> shift))
	if wider := max(firstBytes, minKey); wider > width {
		c.widths.CompareAndSwap(widths, widths+uint32(wider-width)<<shift)
		width = wider
	}
	key := name[:min(width, len(name))]
	w0, w1, w2, w3, w4, w5 := word(key, 0), word(key, 1), word(key, 2), word(key, 3), word(key, 4), word(key, 5)
	pair, mark := c.table.place(w0, w1, w2, w3, w4, w5)
	label := labelOf(v, q, len(key), len(name), mark)

	s := &pair[0]
	if s.isOf(v) && (!pair[1].isOf(v) || pair[1].label.Load() == label || rand.Uint32()&1 == 0) {
		s = &pair[1]
	}
	state := s.state.Load()
	if state&oneWrite != 0 || !s.state.CompareAndSwap(state, state+oneWrite) {
		return
	}
	s.label.Store(label)
	for i, w := range [...]uint64{w0, w1, w2, w3, w4, w5} {
		s.key[i].Store(w)
	}
	s.state.Store(state&^(oneWrite-1) + 2*oneWrite | uint64(r))
}

// The answer about a connection needs no key, and shares a word with its version. Its rank is
// counted from rank.None, round to the others, which then fit in rankBits.
const rankBits, rankMask = 25, 1<<31 - 1

// FindConnection returns the answer that KeepConnection was given for this version.
func (c *Cache) FindConnection(v Version) (r rank.Rank, ok bool) {
	if c.table == nil {
		return 0, false
	}
	word := c.table.connection.Load()
	return (rank.Rank(word%(1<<rankBits)) + rank.None) & rankMask, Version(word>>rankBits) == v
}

// KeepConnection files the answer to whether the client may connect.
func (c *Cache) KeepConnection(v Version, r rank.Rank) {
	if c.table != nil {
		c.table.connection.Store(uint64(v)<<rankBits | uint64((r-rank.None)&rankMask))
	}
}
