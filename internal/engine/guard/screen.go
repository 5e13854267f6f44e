package guard

import (
	"math/bits"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// A Screen settles a [Shortlist] for most clients without running it. It has a cue for each
// name test that a client meets, in turn, if it fails them all, with the verdict for one that
// passes that test first. Keys and filters tell the tests that a client surely fails. If its
// text then confirms the next, the verdict is known. Otherwise the shortlist has to be run.
type Screen struct {
	n    int
	last rank.Rank // for those who fail all the tests, or unsettled
	cues [8]cue
}

type cue struct {
	bit     uint64 // of a tag or group in a filter, or else 0
	word    uint8  // that has the bit
	key     key
	verdict rank.Rank // or unsettled, and then there may be no name
	name    shortName
}

const unsettled = ^rank.Rank(0)

// Make makes the screen of a shortlist for the topic name t. The Code of e must be its own.
func (s *Screen) Make(list *Shortlist, e *Eval, t *Topic) {
	s.n, s.last = 0, unsettled
	better := func(best rank.Rank, end target) rank.Rank {
		if e.Gone.Has(rank.Rank(end)) {
			return best
		}
		return min(best, rank.Rank(end))
	}
	best, entries := list.Floor, list.entries[:list.n]
	for len(entries) > 0 && entries[0].rank < best {
		next := entries[0].program
		for entries = entries[1:]; next.isJump(); next = arena.At[test](e.Code.Mem, next.ref()).orElse {
			space, name, ok := nameAskedFor(e.Code.Mem, next.ref(), t)
			if !ok || s.n == len(s.cues) {
				return
			}
			verdict := unsettled
			if then := arena.At[test](e.Code.Mem, next.ref()).then; !then.isJump() {
				if r := better(best, then); len(entries) == 0 || entries[0].rank >= r {
					verdict = r
				}
			}
			s.add(space, name, verdict)
		}
		best = better(best, next)
	}
	s.last = best
}

// nameAskedFor reports whether, on t, the instruction at a ref is a test that holds exactly for
// the clients with one user name, client id, tag or group, and returns that.
func nameAskedFor(mem arena.Arena, at arena.Ref, t *Topic) (space Op, name string, ok bool) {
	test := arena.At[test](mem, at)
	switch {
	case test.op <= InGroup:
		return test.op, test.text(mem, at), true
	case test.op == LevelInGroups:
		space = InGroup
	case test.op == LevelIs && test.text(mem, at) == UserPlaceholder:
		space = IsUser
	case test.op == LevelIs && test.text(mem, at) == ClientPlaceholder:
		space = IsClient
	default:
		return 0, "", false
	}
	if test.level < t.Count {
		name = t.Span(test.level, test.level+1)
	}
	return space, name, name != "" // An empty level is not the empty name's.
}

func (s *Screen) add(space Op, name string, verdict rank.Rank) {
	c := cue{key: keyOf(space, name), verdict: unsettled}
	if space == HasTag || space == InGroup {
		c.word, c.bit = uint8(c.key.word()), c.key.bit()
	}
	if len(name) <= maxShortName && space != IsClient {
		c.name, c.verdict = newShortName(name), verdict
	}
	s.cues[s.n] = c
	s.n++
}

// Judge returns the rank that the shortlist gives a client, if s can tell.
func (s *Screen) Judge(who *Subject, listed *Listing) (r rank.Rank, ok bool) {
	own, more := &who.traits, &who.traits
	if listed != nil {
		more = &listed.traits
	}
	for i := range s.cues[:s.n] {
		c := &s.cues[i]
		text, at, size := arena.String(who.names[:]), 0, uint32(who.userLen)
		switch w := c.word % 4; {
		case c.key == who.userKey:
		case c.key == who.clientKey:
			return 0, false
		case (own.filter[w]|more.filter[w])&c.bit == 0:
			continue
		default:
			set := more
			if set.filter[w]&c.bit == 0 {
				set = own
			}
			// Unless several keys share a bit of the filter, the bits below tell a name's place.
			place := int(set.below[w]) + bits.OnesCount64(set.filter[w]&(c.bit-1))
			if set.key(place) != c.key {
				if set, place = locate(c.key, own, more); set == nil {
					continue
				}
			}
			text, at, size = set.data, set.start(place)+lenSize, uint32(arena.Word(set.data, set.start(place)))
		}
		n := &c.name
		return c.verdict, c.verdict != unsettled && size == uint32(n.size) &&
			n.differs(text, at, 0)|n.differs(text, at, 1)|n.differs(text, at, 2) == 0
	}
	return s.last, s.last != unsettled
}

// locate returns the first set that has a key, or nil, and the place of the key there.
func locate(k key, sets ...*traits) (set *traits, place int) {
	for _, set := range sets {
		if i := set.search(k); i < set.len() && set.key(i) == k {
			return set, i
		}
	}
	return nil, 0
}

// A shortName is a name as three words, which cover it and the zeros that fill its arena.Room.
type shortName struct {
	words   [3]uint64
	offsets [3]uint8
	size    uint8
}

const maxShortName = 3 * wordSize

func newShortName(name string) shortName {
	var padded [maxShortName]byte
	copy(padded[:], name)
	last := uint8(arena.Room(len(name))) - wordSize
	n := shortName{offsets: [...]uint8{0, last / 2, last}, size: uint8(len(name))}
	for i, at := range n.offsets {
		n.words[i] = arena.Word(arena.String(padded[:]), int(at))
	}
	return n
}

// differs returns 0 if word i of n is that of the padded name at an offset, which must be as long.
func (n *shortName) differs(padded string, at, i int) uint64 {
	return arena.Word(padded, at+int(n.offsets[i])) ^ n.words[i]
}
