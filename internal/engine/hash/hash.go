// Package hash hashes topic levels and names. A hash only ever says where to
// look: whoever finds a match goes on to compare the text.
package hash

import (
	"hash/maphash"
	"math/bits"
	"math/rand/v2"

	"github.com/topicacl/topicacl/internal/engine/arena"
)

// The seeds differ in each process, so that someone who picks device names
// cannot make them collide in a generated policy.
var (
	seedA, seedB = rand.Uint64(), rand.Uint64()
	seed         = maphash.MakeSeed()
	keep         = ^uint32(0)
)

// Short is the greatest length of a text that is hashed by [Start] and [Finish].
const Short = 64

// String returns the hash of s.
func String(s string) uint32 {
	switch {
	case len(s) > Short:
		return uint32(maphash.String(seed, s)) & keep
	case len(s) < 8:
		return Finish(Start(s), arena.ShortEnd(arena.ShortWord(s)))
	}
	return Finish(Start(s), arena.EndOf(s))
}

// Start hashes s up to its last sixteen bytes, with one multiplication for each
// sixteen. On a short text that beats hash/maphash, mostly because it is inlined.
func Start(s string) (h uint64) {
	for i := 0; i < len(s)-16; i += 16 {
		hi, lo := bits.Mul64(arena.Word(s, i)^seedA, arena.Word(s, i+8)^seedB^h)
		h = hi ^ lo
	}
	return h + uint64(len(s))
}

// Finish returns the hash of a text from its Start and its end.
func Finish(start uint64, end arena.End) uint32 {
	const golden = 0x9e3779b97f4a7c15
	hi, lo := bits.Mul64(end.First^seedA, end.Second^(seedB+start))
	return uint32((hi^lo)*golden>>32) & keep
}

// Pair returns the hash of two words.
func Pair(a, b uint64) uint32 {
	hi, lo := bits.Mul64(a^seedA, b^seedB)
	return uint32((hi^lo)>>16) & keep
}

// Weaken leaves only n bits of every hash, so that tests can force collisions.
// Nothing that was hashed before the call may be used until restore is called,
// and nothing may hash concurrently with either.
func Weaken(n int) (restore func()) {
	old := keep
	keep = ^(^uint32(0) >> n)
	return func() { keep = old }
}
