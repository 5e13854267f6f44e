// Package guard decides which verdicts apply to a client. A rule's conditions
// are a branching program: each test names where to go if it holds and where if
// not, which is a later test or a rank. The rules of one pattern are a list of
// such programs.
//
// A client is never bound to a policy. Both sides hash their names beforehand,
// a test compares integers, and only a match is confirmed against the text. So a
// reload has nothing to update in a client, and client names take no room in the
// engine.
package guard

import (
	"sync/atomic"

	"github.com/topicacl/topicacl/internal/arena"
	"github.com/topicacl/topicacl/internal/hash"
)

// An Op is the kind of an instruction.
type Op uint8

// The tests. The first four compare a name, and are the four name spaces.
const (
	IsUser Op = iota
	IsClient
	HasTag
	InGroup
	UserMatches   // the text is a regular expression
	ClientMatches // likewise
	LevelIs       // the text is a template

	opSwitch
	opList
	opCrowd
)

func (op Op) isName() bool { return op <= InGroup }

// In the template of a LevelIs test these bytes, which UTF-8 does not use, stand
// for the client's names.
const (
	UserMark   = 0xfe
	ClientMark = 0xff
)

// A key is the hash of a name, with its name space in the lowest two bits.
type key uint32

func keyOf(space Op, name string) key { return key(hash.String(name))&^3 | key(space) }

// A Subject is a client as the tests see it. It is safe for concurrent use.
//
// Among many clients each is cold, so a test should fetch as few cache lines as it
// can. The fields are in the order of need, and names that fit are kept inside.
type Subject struct {
	userKey, clientKey key
	traits             Traits
	user, clientID     string
	names              [72]byte
	regexes            atomic.Pointer[memo]
}

// Init sets the names of a new subject, which must not be copied afterwards. It
// keeps neither slice.
func (s *Subject) Init(user, clientID string, tags, groups []string) {
	room := s.names[:]
	keep := func(name string) string {
		if len(name) > len(room) {
			return name
		}
		kept := room[:copy(room, name)]
		room = room[len(kept):]
		return arena.String(kept)
	}
	s.user, s.userKey = keep(user), keyOf(IsUser, user)
	s.clientID, s.clientKey = keep(clientID), keyOf(IsClient, clientID)
	s.traits = NewTraits(tags, groups)
}

// User returns the subject's user name.
func (s *Subject) User() string { return s.user }
