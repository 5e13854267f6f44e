//go:build !purego

package topic

// context is the number of bytes before a byte that say what it may be.
const context = 3

// validUTF8 reports whether s is UTF-8.
func validUTF8(s string) bool {
	n := len(s)
	if n < max(vectorMin, context+32) {
		return advance(s) == between
	}
	cutShort := s[n-1] >= 0xc0 || s[n-2] >= 0xe0 || s[n-3] >= 0xf0
	return !cutShort && advance(s[:context]) != failed && followsContext(s, &pairFaults)
}

// followsContext reports whether each byte of s after the first three is one that
// UTF-8 allows after the three before it. It takes 32 bytes a step, by the method of
// Keiser and Lemire, "Validating UTF-8 in less than one instruction per byte".
//
// It needs len(s) >= 35, and reads nothing outside s: its last step is moved back to
// end there.
//
//go:noescape
func followsContext(s string, faults *nibbleTables) bool

// nibbleTables give sets of faults for three nibbles of a pair of bytes: the high and
// the low one of the first byte, and the high one of the second. The pair has the
// faults that all three agree on.
type nibbleTables [3][16]byte

var pairFaults = func() (tables nibbleTables) {
	span := func(low, high int) uint16 { return uint16(1<<(high+1) - 1<<low) }
	all, continuation := span(0x0, 0xf), span(0x8, 0xb)
	for bit, nibbles := range [8][3]uint16{
		{span(0xc, 0xf), all, ^continuation},          // a first byte with no second
		{span(0x0, 0x7), all, continuation},           // a second byte with no first
		{1 << 0xc, span(0x0, 0x1), continuation},      // C0 and C1 are overlong
		{1 << 0xe, 1 << 0x0, span(0x8, 0x9)},          // so is E0 before 80 to 9F
		{1 << 0xe, 1 << 0xd, span(0xa, 0xb)},          // ED before A0 to BF is a surrogate
		{1 << 0xf, 1<<0x0 | span(0x5, 0xf), 1 << 0x8}, // F0 before 80 to 8F is overlong, F5 up too large
		{1 << 0xf, span(0x4, 0xf), span(0x9, 0xb)},    // F4 up before 90 to BF is too large
		{continuation, all, continuation},             // a fault unless a third or fourth byte is due
	} {
		for table, set := range nibbles {
			for nibble := range 16 {
				tables[table][nibble] |= byte(set>>nibble&1) << bit
			}
		}
	}
	return tables
}()
