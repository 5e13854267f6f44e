// Package hash hashes topic levels and names. A hash only ever says where to
// look: whoever finds a match goes on to compare the text.
package hash

import (
	"hash/maphash"
	"math/bits"
	"math/rand/v2"

	"github.com/topicacl/topicacl/internal/arena"
)

// The seeds differ in each process, so that someone who picks device names
// cannot make them collide in a generated policy.
var (
	seedA, seedB = rand.Uint64(), rand.Uint64()
	seed         = maphash.MakeSeed()
	keep         = ^uint32(0)
)

// Short is the greatest length of a text that is hashed by [Start] and [Finish].
const Short = 56

// String returns the hash of s.
func String(s string) uint32 {
	if len(s) > Short {
		return uint32(maphash.String(seed, s)) & keep
	}
	return Finish(Start(s), arena.LastWord(s))
}

// Start hashes s up to its last word, with one multiplication for each. On a short text
// that beats hash/maphash, mostly because it is inlined.
func Start(s string) uint64 {
	h := seedB + uint64(len(s))
	for i := 0; i < len(s)-8; i += 8 {
		h = fold(arena.Word(s, i)^seedA, h)
	}
	return h
}

// Finish returns the hash of a text from its Start and its arena.LastWord.
func Finish(start, lastWord uint64) uint32 {
	const golden = 0x9e3779b97f4a7c15
	return uint32(fold(lastWord^seedA, start)*golden>>32) & keep
}

// Weaken leaves only n bits of every hash, so that tests can force collisions.
// Nothing that was hashed before the call may be used until restore is called,
// and nothing may hash concurrently with either.
func Weaken(n int) (restore func()) {
	old := keep
	keep = ^(^uint32(0) >> n)
	return func() { keep = old }
}

func fold(a, b uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	return hi ^ lo
}
