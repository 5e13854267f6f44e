// Package hash hashes topic levels and names. A hash only ever says where to
// look: whoever finds a match goes on to compare the text.
package hash

import (
	"math/bits"
	"math/rand/v2"
)

// The seeds differ in each process, so that someone who picks device names
// cannot make them collide in a generated policy.
var (
	seedA, seedB = rand.Uint64(), rand.Uint64()
	keep         = ^uint32(0)
)

// String returns the hash of s. It folds sixteen bytes with each multiplication,
// which on strings as short as topic levels beats xxhash and hash/maphash.
func String(s string) uint32 {
	h := seedB + uint64(len(s))
	var a, b uint64
	switch n := len(s); {
	case n >= 8:
		b = load64(s[n-8:])
		for ; len(s) > 24; s = s[16:] {
			h = fold(load64(s)^seedA, load64(s[8:])^h)
		}
		if a = load64(s); len(s) > 16 {
			h = fold(load64(s[8:])^seedA, h)
		}
	case n >= 4:
		a, b = uint64(load32(s)), uint64(load32(s[n-4:]))
	case n > 0:
		a, b = uint64(s[0])<<8|uint64(s[n/2]), uint64(s[n-1])
	}
	const golden = 0x9e3779b97f4a7c15
	return uint32(fold(a^seedA, b^h)*golden>>32) & keep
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

// The compiler turns each of these into one load.

func load64(s string) uint64 {
	_ = s[7]
	return uint64(s[0]) | uint64(s[1])<<8 | uint64(s[2])<<16 | uint64(s[3])<<24 |
		uint64(s[4])<<32 | uint64(s[5])<<40 | uint64(s[6])<<48 | uint64(s[7])<<56
}

func load32(s string) uint32 {
	_ = s[3]
	return uint32(s[0]) | uint32(s[1])<<8 | uint32(s[2])<<16 | uint32(s[3])<<24
}
