package arena

import (
	"encoding/binary"
	"math/bits"
	"unsafe"
)

// Text is hashed and compared a word at a time, by functions small enough to be
// inlined: on a topic level, a call costs as much as the work.

// Word returns the eight bytes of s from offset i, the first one lowest. The caller
// must make sure that they are all inside s.
func Word(s string, i int) uint64 { return binary.LittleEndian.Uint64((*[8]byte)(inside(s, i, 8))[:]) }

func halfWord(s string, i int) uint64 {
	return uint64(binary.LittleEndian.Uint32((*[4]byte)(inside(s, i, 4))[:]))
}

// Byte is like [Word], for one byte.
func Byte(s string, i int) byte { return *(*byte)(inside(s, i, 1)) }

// inside returns the address of size bytes of s.
func inside(s string, i, size int) unsafe.Pointer {
	if checked {
		_ = s[i : i+size]
	}
	return unsafe.Add(unsafe.Pointer(unsafe.StringData(s)), i)
}

// ShortWord returns the word that ends with s, which has fewer than eight bytes,
// and has zeros before it.
func ShortWord(s string) (w uint64) {
	if len(s) >= 4 {
		return halfWord(s, 0)<<(-8*len(s)&63) | halfWord(s, len(s)-4)<<32
	}
	for i := range len(s) {
		w = w>>8 | uint64(s[i])<<56
	}
	return w
}

// An End is the last sixteen bytes of a text, as two words. They overlap if it has
// fewer, and are the same if it has no more than eight.
type End struct {
	First, Second uint64
	back          int // from the end of the text to the first word
}

// ShortEnd returns the end of a text of fewer than eight bytes, given its [ShortWord].
func ShortEnd(word uint64) End { return End{word, word, 8} }

// EndOf returns the end of s, which has at least eight bytes.
func EndOf(s string) End {
	at := len(s) - 16
	at &^= at >> (bits.UintSize - 1) // max(at, 0), which the compiler would make a branch
	return End{Word(s, at), Word(s, len(s)-8), len(s) - at}
}

// EndsAt reports whether the text that [Builder.AddTextBefore] wrote before r has this
// end. It must be as long as the text that the end is from.
func (a Arena) EndsAt(r Ref, end End) bool {
	return Word(a.data, int(r)-8) == end.Second && Word(a.data, int(r)-end.back) == end.First
}

// LeadsUpTo reports whether the len(s) bytes before r, which must exist, agree with
// s up to its last sixteen.
func (a Arena) LeadsUpTo(r Ref, s string) bool {
	for i := 0; i < len(s)-16; i += 16 {
		if *(*[16]byte)(inside(a.data, int(r)-len(s)+i, 16)) != *(*[16]byte)(inside(s, i, 16)) {
			return false
		}
	}
	return true
}

// Holds reports whether the text that [Builder.AddText] wrote at r is the one at the
// start of padded. The caller must know that they are equally long, and that zeros
// follow the second to the end of its [Room], which is size.
func (a Arena) Holds(r Ref, padded string, size int) bool {
	p, q := inside(a.data, int(r), size), inside(padded, 0, size)
	for i := size - 16; i > 0; i -= 8 {
		if *(*[8]byte)(unsafe.Add(p, i)) != *(*[8]byte)(unsafe.Add(q, i)) {
			return false
		}
	}
	return *(*[8]byte)(p) == *(*[8]byte)(q) && *(*[8]byte)(unsafe.Add(p, size-8)) == *(*[8]byte)(unsafe.Add(q, size-8))
}
