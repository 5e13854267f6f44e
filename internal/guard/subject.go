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
// Among many clients each is cold. So a subject is small enough to share a cache line
// with what leads to it, and has all that a test of a usual name needs.
type Subject struct {
	userKey, clientKey key
	*details

	// names holds the user and then the client id, if they fit. A length past its
	// end says that the name is in details only.
	userLen, clientLen uint8
	names              [30]byte
}

type details struct {
	traits               Traits
	fullUser, fullClient string
	regexes              atomic.Pointer[memo]
	room                 [96]byte // for the data of a few traits
}

// Init sets the names of a new subject. It keeps neither slice.
func (s *Subject) Init(user, clientID string, tags, groups []string) {
	s.userKey, s.clientKey = keyOf(IsUser, user), keyOf(IsClient, clientID)
	s.details = &details{fullUser: user, fullClient: clientID}
	s.traits = NewTraits(tags, groups, s.room[:])

	tooLong := len(s.names) + 1
	s.userLen, s.clientLen = uint8(min(len(user), tooLong)), uint8(min(len(clientID), tooLong))
	copy(s.names[copy(s.names[:], user):], clientID)
}

// User returns the subject's user name.
func (s *Subject) User() string {
	if int(s.userLen) > len(s.names) {
		return s.fullUser
	}
	return arena.String(s.names[:s.userLen])
}

func (s *Subject) clientID() string {
	end := int(s.userLen) + int(s.clientLen)
	if end > len(s.names) {
		return s.fullClient
	}
	return arena.String(s.names[s.userLen:end])
}
