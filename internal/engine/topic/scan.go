package topic

import (
	"encoding/binary"
	"math/bits"

	"github.com/topicacl/topicacl/internal/limit"
)

// byteKinds says which unusual bytes a scan met.
type byteKinds uint32

const (
	reserved byteKinds = 1 << iota // '+', '#' or NUL
	nonASCII
	tooLong // no scan was made
)

const (
	ones = 0x0101_0101_0101_0101
	tops = 0x8080_8080_8080_8080
)

// scanWords reads s eight bytes at a time. It records in start[1:] the offset
// after each slash and counts them, both up to limit.Levels at least.
func scanWords(s string, start *offsets) (slashes int, found byteKinds) {
	var all, suspect uint64
	for at := 0; at < len(s); at += 8 {
		w := word(s, at)
		all |= w
		// '#' and '+' differ in one bit only.
		suspect |= zeroBytes(w) | zeroBytes(w&^(ones*('#'^'+'))^ones*'#')
		for m := zeroBytes(w ^ ones*'/'); m != 0 && slashes < limit.Levels; m &= m - 1 {
			slashes++
			start[slashes] = uint16(at + bits.TrailingZeros64(m)/8 + 1)
		}
	}
	if suspect != 0 {
		found |= reserved
	}
	if all&tops != 0 {
		found |= nonASCII
	}
	return slashes, found
}

// word returns the eight bytes of s from at, the first one lowest. Bytes past the
// end of s read as 1, which means nothing in a topic.
func word(s string, at int) uint64 {
	if rest := s[at:]; len(rest) >= 8 {
		return binary.LittleEndian.Uint64([]byte(rest[:8]))
	}
	w := uint64(ones)
	for i := len(s) - 1; i >= at; i-- {
		w = w<<8 | uint64(s[i])
	}
	return w
}

// zeroBytes sets the top bit of exactly those bytes of w that are zero.
func zeroBytes(w uint64) uint64 {
	const low = ^uint64(tops)
	return ^(w&low + low | w | low)
}

// ArePlain reports whether all the bytes of two words are ASCII, and may be in a topic name.
func ArePlain(a, b uint64) bool { return (unusual(a)|unusual(b))&tops == 0 }

// unusual sets the top bit of some byte if any of w is a '+', a '#', NUL or not ASCII.
func unusual(w uint64) uint64 { return w | (w - ones) | (w&^(ones*('#'^'+')) ^ ones*'#' - ones) }
