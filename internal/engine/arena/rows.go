package arena

import (
	"encoding/binary"
	"unsafe"
)

// And sets words to the bitwise AND of eight rows of bits, and returns a bit for each
// word that is not 0. There are 64 words at most. A row may start at any byte.
func (a Arena) And(rows *[8]Ref, words []uint64) (nonzero uint64) {
	row := func(i int) unsafe.Pointer { return inside(a.data, int(rows[i]), 8*len(words)) }
	r0, r1, r2, r3, r4, r5, r6, r7 := row(0), row(1), row(2), row(3), row(4), row(5), row(6), row(7)
	word := func(row unsafe.Pointer, i int) uint64 {
		return binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(row, 8*i))[:])
	}
	for i := len(words) - 1; i >= 0; i-- {
		words[i] = word(r0, i) & word(r1, i) & word(r2, i) & word(r3, i) & word(r4, i) & word(r5, i) & word(r6, i) & word(r7, i)
		if nonzero *= 2; words[i] != 0 {
			nonzero++
		}
	}
	return nonzero
}
