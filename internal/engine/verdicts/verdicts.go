// Package verdicts remembers the last answers that one client was given, since real clients come
// back to a few topics.
//
// An answer is filed under a topic's first bytes, which must be all that the policy can tell apart,
// and under the version of the rules and the user that it was given by. A hit compares all of
// those bytes. Neither reading nor writing takes a lock or allocates.
//
// Most clients need one answer, and among many of them a table would be slower to fetch than the
// rules are to ask. So a client has one slot beside it, and turns to its table only once that has
// shown that it would hit.
package verdicts

import (
	"math/bits"
	"math/rand/v2"
	"sync/atomic"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/limit"
)

// A Version names the rules and the user's entry that a client is judged by. It is never 0.
type Version uint64

// A Question is one of up to four things that are asked about topics.
type Question uint8

// A Cache is safe for concurrent use. The zero value remembers no topic.
type Cache struct {
	near       *Slot
	table      *table
	connection atomic.Uint64 // a version above a rank
}

// Init gives c its table, and a slot that should lie beside it in memory.
func (c *Cache) Init(near *Slot) { c.near, c.table = near, new(table) }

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
	s := c.near
	if s == nil || len(name) < minKey {
		return 0, Absent
	}
	state, held := s.state.Load(), label(s.label.Load())
	width := held.width()
	switch held {
	case idle:
		return 0, missed(state, odds.idle)
	case seeTable:
		width = c.table.width(q)
	}
	key, want := keyOf(v, q, name, width)
	step, middle, last := offsets(key)
	w0, w2, w4 := arena.Word(key, 0), arena.Word(key, middle), arena.Word(key, last-step)
	w1, w3, w5 := arena.Word(key, step), arena.Word(key, middle+step), arena.Word(key, last)
	if held == seeTable {
		pair, mark := c.table.place(w0+w2+w4, w1+w3+w5)
		want |= mark
		_, second := bits.Sub64(pair[1].label.Load()^uint64(want), 1, 0) // with no branch to guess
		s = &pair[second&1]
		state, held = s.state.Load(), label(s.label.Load())
	}
	differs := uint64(held^want) | (s.key[0].Load() ^ w0) | (s.key[1].Load() ^ w1) | (s.key[2].Load() ^ w2) |
		(s.key[3].Load() ^ w3) | (s.key[4].Load() ^ w4) | (s.key[5].Load() ^ w5)
	if differs|(s.state.Load()^state)|state&oneWrite != 0 {
		return 0, missed(state, odds.usual)
	}
	if len(name) > width {
		// The key starts a valid topic. So all is valid if the rest is, with the key's last byte to
		// show that no character is cut there.
		rest, end := name[width-1:], arena.EndOf(name)
		if plain := len(rest) <= 16 && topic.ArePlain(end.First, end.Second); !plain && !isValid(name, rest) {
			return 0, Absent
		}
	}
	return rank.Rank(state), Present
}

//go:noinline
func isValid(name, rest string) bool { return len(name) <= limit.TopicBytes && topic.IsName(rest) }

// A write costs as much as a decision, so only one miss in so many asks for one. The topics that
// come most often are then those that stay. A client that seems not to repeat itself asks least.
var odds = struct{ usual, idle uint32 }{64, 256}

// missed takes the state of the slot that was looked at. One that was never written is filled at once.
func missed(state uint64, oneIn uint32) Result {
	if state == 0 || rand.Uint32()&(oneIn-1) == 0 {
		return Wanted
	}
	return Absent
}

// KeepAll has every miss ask for a write, so that tests meet more hits. Nothing may use a cache
// concurrently with the call, or with restore.
func KeepAll() (restore func()) {
	before := odds
	odds.usual, odds.idle = 1, 1
	return func() { odds = before }
}

// A table's score rises with each write that it had already, and falls with each other. It is used
// from worthUsing on, and then until it has had to take onTrust more answers.
const worthUsing, onTrust = 6, 1024

// Keep files the answer for a valid topic, which every valid topic with the same first bytes
// would get. With all of its bytes, that is only this one.
func (c *Cache) Keep(v Version, q Question, name string, firstBytes int, r rank.Rank) {
	held := label(c.near.label.Load())
	if firstBytes = max(firstBytes, minKey); firstBytes > maxKey {
		if c.near.state.Load() == 0 {
			c.near.write(entry{label: idle}) // so that Find stops asking
		}
		return
	}
	e := newEntry(v, q, name, firstBytes, r)
	if held != seeTable && held != idle && held.version() != v {
		c.near.write(e)
		return
	}
	score := &c.table.score
	switch had := c.table.put(v, q, name, firstBytes, r); {
	case !had && score.Add(-1) <= 0:
		if score.Store(0); held != idle {
			c.near.write(entry{label: idle})
		}
	case !had || held == seeTable:
	case score.Add(1) < worthUsing:
		c.near.write(e) // It comes again, which the one that is there may not.
	default:
		score.Store(onTrust)
		c.near.write(entry{label: seeTable})
	}
}

// The answer about a connection needs no key, and shares a word with its version. Its rank is
// counted from rank.None, round to the others, which then fit in rankBits.
const rankBits, rankMask = 25, 1<<31 - 1

// FindConnection returns the answer that KeepConnection was given for this version.
func (c *Cache) FindConnection(v Version) (r rank.Rank, ok bool) {
	word := c.connection.Load()
	return (rank.Rank(word%(1<<rankBits)) + rank.None) & rankMask, Version(word>>rankBits) == v
}

// KeepConnection files the answer to whether the client may connect.
func (c *Cache) KeepConnection(v Version, r rank.Rank) {
	c.connection.Store(uint64(v)<<rankBits | uint64((r-rank.None)&rankMask))
}
