package guard

import (
	"regexp"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// Code is the compiled conditions of a policy. It never changes.
type Code struct {
	Mem     arena.Arena
	regexes []*regexp.Regexp
	serial  uint64 // unique in the process; ties a client's memo to this code
	layer   int    // of the policy; a client has a memo for each
	depth   int
	widths  []width // of the networks in its tests
	common  []keyed // its common traits
}

// Depth returns the number of topic levels that the tests look at.
func (c *Code) Depth() int { return c.depth }

// A target is a rank or, with the top bit set, the ref of an instruction.
type target uint32

const jumpBit = 1 << 31

func jumpTo(r arena.Ref) target { return target(r) | jumpBit }
func (t target) isJump() bool   { return int32(t) < 0 }
func (t target) ref() arena.Ref { return arena.Ref(t &^ jumpBit) }

// A test is followed by its text, such as a name or a template.
type test struct {
	op      Op
	level   uint8 // of a test that has one, from 0
	textLen uint16
	// key is that of the name. For a regular expression it is the index in
	// Code.regexes, and for a position test a number that equal tests share.
	key          key
	then, orElse target
}

const testSize = 16

// An index finds records by the names of a client. Each of its records has the
// key in its second word.
type index struct {
	op     Op
	_      uint8
	spaces uint16 // a bit for each kind of test that has a key here
	table  arena.Table
}

// A switchHead stands before a long chain of name tests, each of which leads to
// the next when it fails. It indexes them, to start at the first that can hold.
type switchHead struct {
	index
	orElse target // where the last of them leads
}

// A nameTableHead stands for the many rules of one pattern. Each list in its index has
// the verdicts that need that key.
type nameTableHead struct {
	index
	unnamed arena.Ref // the list of the verdicts that need no name
}

// A listHead is followed by its entries, best rank first.
type listHead struct {
	op      Op
	_       [3]uint8
	key     key
	entries uint32
}

// An entry says that running a program may give a rank. Running it always gives
// the rule's true verdict, so an entry too many is harmless.
type entry struct {
	rank    rank.Rank
	program target
}
