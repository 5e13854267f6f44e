package guard

import (
	"sync/atomic"

	"github.com/topicacl/topicacl/internal/engine/rank"
)

// A memo is what one client has learnt of the regular expressions of one layer of a policy.
// It names the code by its serial number, so it keeps nothing of it alive.
type memo struct {
	serial uint64
	listed *attributes     // what the directory said when the attributes were matched
	bits   []atomic.Uint32 // two for each expression
}

// memos has one for each layer. Only their bits change.
type memos [rank.Layers]memo

const (
	known = 1 << iota
	matched
)

// matches reports whether the regular expression of t matches name. Only the first call
// for a subject and a test runs it, and may allocate. So does the first for an attribute
// after the directory has changed the client's.
func (e *Eval) matches(t *test, name string) bool {
	m := e.memo(t.op)
	word, shift := &m.bits[t.key/16], t.key%16*2
	state := word.Load() >> shift
	if state&known == 0 {
		state = known
		if e.Code.regexes[t.key].MatchString(name) {
			state |= matched
		}
		word.Or(state << shift)
	}
	return state&matched != 0
}

// memo returns the client's memo for e.Code, which is new unless it has one that holds for op.
func (e *Eval) memo(op Op) *memo {
	old := e.Subject.regexes.Load()
	if old != nil {
		if m := &old[e.Code.layer]; m.serial == e.Code.serial && (op != AttributeMatches || m.listed == e.listedAttributes()) {
			return m
		}
	}
	fresh := new(memos)
	if old != nil {
		*fresh = *old
	}
	fresh[e.Code.layer] = memo{e.Code.serial, e.listedAttributes(), make([]atomic.Uint32, (len(e.Code.regexes)+15)/16)}
	e.Subject.regexes.Store(fresh)
	return &fresh[e.Code.layer]
}
