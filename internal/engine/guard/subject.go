// Package guard decides which verdicts apply to a client. A rule's conditions
// are a branching program: each test names where to go if it holds and where if
// not, which is a later test or a rank. The rules of one pattern are a list of
// such programs.
//
// A client is never bound to a policy. Both sides hash their names beforehand,
// most tests that fail do so on the hash, and a test that holds has compared the
// text. So a reload has nothing to update in a client, and client names take no room
// in the engine.
package guard

import (
	"sync/atomic"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/hash"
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
// Among many clients each is cold. So a subject starts with all that a test of a usual
// name needs, in few enough bytes to share a cache line with what leads to it. Its
// traits follow at once, so that they can be fetched with it.
type Subject struct {
	userKey, clientKey key

	// names holds the user, with zeros to fill its arena.Room, and then the client id.
	// An offset past its end says that the name is not there.
	userLen, clientAt, clientEnd uint8
	names                        [36]byte

	traits               Traits
	regexes              atomic.Pointer[memo]
	room                 [32]byte // for the data of one trait; that of more is allocated
	fullUser, fullClient string
}

// Init sets the names of a new subject. It keeps neither slice.
func (s *Subject) Init(user, clientID string, tags, groups []string) {
	s.userKey, s.clientKey = keyOf(IsUser, user), keyOf(IsClient, clientID)
	s.fullUser, s.fullClient = user, clientID
	s.traits = NewTraits(tags, groups, s.room[:])

	capped := func(n int) uint8 { return uint8(min(n, len(s.names)+1)) }
	s.userLen = capped(len(user))
	s.clientAt = capped(int(arena.Room(int(s.userLen))))
	s.clientEnd = capped(int(s.clientAt) + int(capped(len(clientID))))
	if int(s.userLen) <= len(s.names) {
		copy(s.names[:], user)
		copy(s.names[s.clientAt:], clientID)
	}
}

// User returns the subject's user name.
func (s *Subject) User() string {
	if int(s.userLen) > len(s.names) {
		return s.fullUser
	}
	return arena.String(s.names[:s.userLen])
}

func (s *Subject) clientID() string {
	if int(s.clientEnd) > len(s.names) {
		return s.fullClient
	}
	return arena.String(s.names[s.clientAt:s.clientEnd])
}
