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
	"net/netip"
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
	UserMatches      // the text is a regular expression
	ClientMatches    // likewise
	LevelIs          // the text is a template
	IsAttribute      // the text is an attribute's Placeholder, then a value that is not empty
	InNetwork        // the text is from Network
	AttributeMatches // the text is an attribute's Placeholder, then a regular expression
	Equals           // the text is a Placeholder, then a template
	StartsWith       // likewise
	LevelInGroups
	FilterIs
	HasWildcard
	WildcardAt

	opSwitch
	opList
	opNameTable
	opNameMask
)

// isName reports whether only a client that has the test's key can pass it.
func (op Op) isName() bool { return op <= InGroup || op == IsAttribute || op == InNetwork }

// IsRegex reports whether the test runs a regular expression.
func (op Op) IsRegex() bool {
	return op == UserMatches || op == ClientMatches || op == AttributeMatches
}

// A key is the hash of a name, with its name space in the lowest two bits. Attributes
// and networks have no bits of their own: their keys only ever say where to look.
type key uint32

func keyOf(space Op, name string) key { return key(hash.String(name))&^3 | key(space&3) }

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

	traits  traits
	regexes atomic.Pointer[memos]
	room    [24]byte // for the data of one trait; that of more is allocated

	details *details
}

// details is what few policies ask about. It is kept aside, so that the others do not
// pay for fetching it.
type details struct {
	address        address
	attributes     attributes
	user, clientID string // for when names lacks them
}

var noDetails details

// Init sets up a new subject. It keeps neither the slices nor the map.
func (s *Subject) Init(user, clientID string, tags, groups []string, attributes map[string]string, addr netip.Addr) {
	s.userKey, s.clientKey = keyOf(IsUser, user), keyOf(IsClient, clientID)
	s.traits.init(tags, groups, s.room[:])

	capped := func(n int) uint8 { return uint8(min(n, len(s.names)+1)) }
	s.userLen = capped(len(user))
	s.clientAt = capped(int(arena.Room(int(s.userLen))))
	s.clientEnd = capped(int(s.clientAt) + int(capped(len(clientID))))
	if int(s.userLen) <= len(s.names) {
		copy(s.names[:], user)
		copy(s.names[s.clientAt:], clientID)
	}
	if s.details = &noDetails; len(attributes) > 0 || addr.IsValid() || int(s.clientEnd) > len(s.names) {
		s.details = &details{newAddress(addr), newAttributes(attributes), user, clientID}
	}
}

// User returns the subject's user name.
func (s *Subject) User() string {
	if int(s.userLen) > len(s.names) {
		return s.details.user
	}
	return arena.String(s.names[:s.userLen])
}

func (s *Subject) clientID() string {
	if int(s.clientEnd) > len(s.names) {
		return s.details.clientID
	}
	return arena.String(s.names[s.clientAt:s.clientEnd])
}

// A Listing is what the user directory adds to a subject. It never changes.
type Listing struct {
	traits     traits
	attributes *attributes // or nil
}

// Init sets up a new listing. It keeps neither the slices nor the map.
func (l *Listing) Init(tags, groups []string, attributes map[string]string) {
	l.traits.init(tags, groups, nil)
	if len(attributes) > 0 {
		sorted := newAttributes(attributes)
		l.attributes = &sorted
	}
}
