package guard

import "sync/atomic"

// A memo is what one client has learnt of the regular expressions of one policy.
// It names the policy by its serial number, so it keeps nothing of it alive.
type memo struct {
	serial uint64
	bits   []atomic.Uint32 // two for each expression
}

const (
	known = 1 << iota
	matched
)

// matches reports whether regular expression i matches name. Only the first call
// for a subject and an expression runs it, and may allocate.
func (e *Eval) matches(i int, name string) bool {
	m := e.Subject.regexes.Load()
	if m == nil || m.serial != e.Code.serial {
		m = &memo{e.Code.serial, make([]atomic.Uint32, (len(e.Code.regexes)+15)/16)}
		e.Subject.regexes.Store(m)
	}
	word, shift := &m.bits[i/16], i%16*2
	state := word.Load() >> shift
	if state&known == 0 {
		state = known
		if e.Code.regexes[i].MatchString(name) {
			state |= matched
		}
		word.Or(state << shift)
	}
	return state&matched != 0
}
