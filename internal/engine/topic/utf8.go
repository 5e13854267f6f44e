package topic

// advance returns the state that a UTF-8 automaton is in after s. Unlike
// utf8.ValidString it has no branch for each character, which the mix of scripts and
// ASCII in a topic would make hard to predict.
//
// The states are multiples of 6. A byte's row holds, at each state's bit offset, the
// state that follows, so one shift makes a step.
func advance(s string) uint64 {
	state := uint64(between)
	for ; len(s) >= 4; s = s[4:] {
		state = rows[s[0]] >> (state & 63)
		state = rows[s[1]] >> (state & 63)
		state = rows[s[2]] >> (state & 63)
		state = rows[s[3]] >> (state & 63)
	}
	for i := range len(s) {
		state = rows[s[i]] >> (state & 63)
	}
	return state & 63
}

const (
	failed  = 6 * iota // for good
	between            // at the end of a character
	need1              // so many continuation bytes are due
	need2
	need3
	afterE0 // these first bytes narrow the range of the second
	afterED
	afterF0
	afterF4
)

// rows encodes the table of well-formed byte sequences in the Unicode Standard.
var rows = func() (rows [256]uint64) {
	for _, step := range []struct{ from, low, high, to uint64 }{
		{between, 0x00, 0x7f, between},
		{between, 0xc2, 0xdf, need1},
		{between, 0xe0, 0xe0, afterE0},
		{between, 0xe1, 0xec, need2},
		{between, 0xed, 0xed, afterED},
		{between, 0xee, 0xef, need2},
		{between, 0xf0, 0xf0, afterF0},
		{between, 0xf1, 0xf3, need3},
		{between, 0xf4, 0xf4, afterF4},
		{need1, 0x80, 0xbf, between},
		{need2, 0x80, 0xbf, need1},
		{need3, 0x80, 0xbf, need2},
		{afterE0, 0xa0, 0xbf, need1},
		{afterED, 0x80, 0x9f, need1},
		{afterF0, 0x90, 0xbf, need2},
		{afterF4, 0x80, 0x8f, need2},
	} {
		for b := step.low; b <= step.high; b++ {
			rows[b] |= step.to << step.from
		}
	}
	return rows
}()
