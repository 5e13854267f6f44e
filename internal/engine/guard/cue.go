package guard

import (
	"math/bits"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// A cue is a name test, unpacked for one topic. The cues of a program are the tests that it
// starts with, each the OrElse of the one before.
type cue struct {
	name shortName
	kind cueKind
	rest uint8     // the program's later cues, which a client that passes this one skips
	rank rank.Rank // the program gives none better
	key  key
	test arena.Ref
	// Where a client goes that passes the test, and one that fails. Until the program's
	// last cue, failing gives rank.None.
	pass, fail target
}

type cueKind uint8

const (
	noTest  cueKind = iota // everyone goes to fail
	byUser                 // the user must be name
	byTrait                // the client must have the tag or group name
	byKey                  // the test is run for a client that may have the key
	never                  // the test fails on this topic, whoever asks
)

// newCue returns the cue for the instruction at a ref, on a topic name. Its kind is noTest
// if that asks for no user, client id, tag or group.
func newCue(mem arena.Arena, t *Topic, at arena.Ref) cue {
	test := arena.At[test](mem, at)
	var space Op
	switch {
	case test.op <= InGroup:
		return namedCue(test.op, test.key, test.text(mem, at))
	case test.op == LevelInGroups:
		space = InGroup
	case test.op == LevelIs && test.text(mem, at) == UserPlaceholder:
		space = IsUser
	case test.op == LevelIs && test.text(mem, at) == ClientPlaceholder:
		space = IsClient
	default:
		return cue{}
	}
	var level string
	if test.level < t.Count {
		level = t.Span(test.level, test.level+1)
	}
	const longest = 256 // A longer level would cost more to hash than to compare.
	switch {
	case level == "":
		return cue{kind: never}
	case len(level) > longest:
		return cue{}
	}
	return namedCue(space, keyOf(space, level), level)
}

func namedCue(space Op, k key, name string) cue {
	switch {
	case len(name) > maxShortName || space == IsClient:
		return cue{kind: byKey, key: k}
	case space == IsUser:
		return cue{kind: byUser, name: newShortName(name)}
	}
	return cue{kind: byTrait, key: k, name: newShortName(name)}
}

// A shortName is a name as three words, which cover it and the zeros that fill its arena.Room.
type shortName struct {
	words              [3]uint64
	size, middle, last uint8 // its length, and the offsets of the later words
}

const maxShortName = 3 * wordSize

func newShortName(name string) shortName {
	var padded [maxShortName]byte
	copy(padded[:], name)
	text, last := arena.String(padded[:]), int(arena.Room(len(name)))-wordSize
	words := [...]uint64{arena.Word(text, 0), arena.Word(text, last/2), arena.Word(text, last)}
	return shortName{words, uint8(len(name)), uint8(last / 2), uint8(last)}
}

// differs returns 0 if padded has n's words at an offset. It must have as much room there.
func (n *shortName) differs(padded string, at int) uint64 {
	return (arena.Word(padded, at) ^ n.words[0]) |
		(arena.Word(padded, at+int(n.middle)) ^ n.words[1]) |
		(arena.Word(padded, at+int(n.last)) ^ n.words[2])
}

// likely returns the word of the trait that has key k, unless the set has several keys that
// share a bit of its filter. It must have k's bit.
func (t *traits) likely(k key) uint64 {
	return arena.Word(t.data, wordSize*(int(t.below[k.word()])+bits.OnesCount64(t.filter[k.word()]&(k.bit()-1))))
}
