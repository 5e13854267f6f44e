package arena

import (
	"encoding/binary"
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

// LastWord returns the word that ends with s, with zeros before a short s.
func LastWord(s string) uint64 {
	if len(s) < 8 {
		return ShortWord(s)
	}
	return Word(s, len(s)-8)
}

// WordBefore returns the word that ends at r. If [Builder.AddTextBefore] wrote a
// text there, that is the text's [LastWord].
func (a Arena) WordBefore(r Ref) uint64 { return Word(a.data, int(r)-8) }

// LeadsUpTo reports whether the len(s) bytes before r, which must exist, agree with
// s up to its last word.
func (a Arena) LeadsUpTo(r Ref, s string) bool {
	for i := 0; i < len(s)-8; i += 8 {
		if Word(a.data, int(r)-len(s)+i) != Word(s, i) {
			return false
		}
	}
	return true
}
