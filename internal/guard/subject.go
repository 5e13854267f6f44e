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
	"cmp"
	"slices"
	"sync/atomic"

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
type Subject struct {
	userKey, clientKey key
	user, clientID     string
	traits             Traits
	regexes            atomic.Pointer[memo]
}

// Init sets the names of a new subject. It keeps neither slice.
func (s *Subject) Init(user, clientID string, tags, groups []string) {
	s.user, s.userKey = user, keyOf(IsUser, user)
	s.clientID, s.clientKey = clientID, keyOf(IsClient, clientID)
	s.traits = NewTraits(tags, groups)
}

// User returns the subject's user name.
func (s *Subject) User() string { return s.user }

// Traits is a set of tags and groups. It never changes.
type Traits struct {
	// filter has the bit set that the top byte of each key selects, so one bit
	// test answers for most of the names that are absent.
	filter [4]uint64
	sorted []trait // by key
}

type trait struct {
	key  key
	name string
}

// NewTraits returns the set of these tags and groups. It keeps neither slice.
func NewTraits(tags, groups []string) Traits {
	t := Traits{sorted: make([]trait, 0, len(tags)+len(groups))}
	t.add(HasTag, tags)
	t.add(InGroup, groups)
	slices.SortFunc(t.sorted, func(a, b trait) int { return cmp.Compare(a.key, b.key) })
	return t
}

func (t *Traits) add(space Op, names []string) {
	for _, name := range names {
		k := keyOf(space, name)
		t.filter[k>>30] |= 1 << (k >> 24 & 63)
		t.sorted = append(t.sorted, trait{k, name})
	}
}

func (t *Traits) mayHave(k key) bool { return t.filter[k>>30]>>(k>>24&63)&1 != 0 }

func (t *Traits) has(k key, name string) bool {
	rest := t.sorted
	for len(rest) > 8 {
		if half := len(rest) / 2; rest[half].key < k {
			rest = rest[half:]
		} else if rest[half].key > k {
			rest = rest[:half]
		} else {
			break
		}
	}
	for i := range rest {
		if rest[i].key == k && rest[i].name == name {
			return true
		}
	}
	return false
}
