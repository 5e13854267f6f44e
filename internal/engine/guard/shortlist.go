package guard

import (
	"math/bits"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// A Shortlist holds the programs that one topic meets, to judge many clients by. It has a
// part for each layer of a policy, best rank first. Clear it before use.
//
// Most programs start by asking for a name. A shortlist has those tests as cues, which it
// settles without running the program. What a cue cannot settle is left to [Eval.Judge].
type Shortlist struct {
	parts [rank.Layers]Part
	gone  *rank.Set
	n     uint8
	cues  [shortlistCues]cue
}

// A Part is what a [Shortlist] has of one layer.
type Part struct {
	// Floor is the best rank that everyone gets.
	Floor      rank.Rank
	from, upto uint8 // its cues
	code       *Code
}

const (
	// Past this many cues, a lookup that ends at the first verdict is usually quicker.
	shortlistCues = 32

	// glance is the number of tests that are read to find a program's best rank.
	glance = 16
)

// Clear empties s, and lets go of its policy.
func (s *Shortlist) Clear() {
	for i := range s.parts {
		s.parts[i] = Part{Floor: rank.None}
	}
	s.gone, s.n = nil, 0
}

// Begin starts the part for a layer's code. No list gives the ranks in gone, which may be nil.
func (s *Shortlist) Begin(code *Code, gone *rank.Set) *Part {
	p := &s.parts[code.layer]
	p.from, p.upto, p.code, s.gone = s.n, s.n, code, gone
	return p
}

// IsEmpty reports whether p gives no verdict to anyone.
func (p *Part) IsEmpty() bool { return p.from == p.upto && p.Floor == rank.None }

// Add adds to p, the last part begun, a list whose pattern matches the topic name t. It
// reports whether there was room; if not, s is of no use.
func (s *Shortlist) Add(p *Part, t *Topic, list arena.Ref) bool {
	mem := p.code.Mem
	head := arena.At[listHead](mem, list)
	if head.op != opList {
		tests := glance
		return s.addProgram(p, t, jumpTo(list), bestRank(mem, jumpTo(list), &tests))
	}
	for _, en := range arena.Slice[entry](mem, list+arena.Size[listHead](), int(head.entries)) {
		if !s.addProgram(p, t, en.program, en.rank) {
			return false
		}
	}
	return true
}

// bestRank returns a bound on the ranks that a target leads to, reading so many tests at
// most. Where that is not enough it returns 0, and the program is always run.
func bestRank(mem arena.Arena, to target, tests *int) rank.Rank {
	if !to.isJump() {
		return rank.Rank(to)
	}
	t := arena.At[test](mem, to.ref())
	if *tests--; *tests < 0 || t.op >= opSwitch {
		return 0
	}
	return min(bestRank(mem, t.then, tests), bestRank(mem, t.orElse, tests))
}

// addProgram appends the cues of a program, and then moves them to the place of its rank.
func (s *Shortlist) addProgram(p *Part, t *Topic, next target, best rank.Rank) bool {
	if best >= p.Floor {
		return true
	}
	first := s.n
	for tests := 0; next.isJump() && tests < indexed; tests++ {
		c, test := newCue(p.code.Mem, t, next.ref()), arena.At[test](p.code.Mem, next.ref())
		if c.kind == noTest {
			break
		}
		if c.kind != never {
			if c.test, c.pass, c.fail = next.ref(), s.live(test.then), target(rank.None); !s.push(c) {
				return false
			}
		}
		next = test.orElse
	}
	switch next = s.live(next); {
	case s.n > first:
		s.cues[s.n-1].fail = next
	case !next.isJump():
		p.Floor = min(p.Floor, rank.Rank(next))
	case !s.push(cue{fail: next}):
		return false
	}

	for i := first; i < s.n; i++ {
		c, place := s.cues[i], i
		c.rank, c.rest = best, s.n-1-i
		for ; place > p.from && s.cues[place-1].rank > best; place-- {
			s.cues[place] = s.cues[place-1]
		}
		s.cues[place] = c
	}
	p.upto = s.n
	return true
}

func (s *Shortlist) push(c cue) bool {
	if s.n == shortlistCues {
		return false
	}
	s.cues[s.n] = c
	s.n++
	return true
}

// live returns to, unless it is a rank that is gone.
func (s *Shortlist) live(to target) target {
	if !to.isJump() && s.gone.Has(rank.Rank(to)) {
		return target(rank.None)
	}
	return to
}

// Judge returns the rank that the lists of a layer give a client on t.
func (s *Shortlist) Judge(layer int, who *Subject, listed *Listing, t *Topic) rank.Rank {
	p := &s.parts[layer]
	best := p.Floor
	for i := uint(p.from); i < uint(p.upto); i++ {
		c := &s.cues[i%shortlistCues]
		if c.rank >= best {
			break
		}
		next := c.fail
		switch k := c.key; c.kind {
		case byUser: // Who passes is hard to guess, so nothing branches on it.
			_, same := bits.Sub64(c.name.differs(arena.String(who.names[:]), 0)|uint64(who.userLen^c.name.size), 1, 0)
			next, i = next^(next^c.pass)&-target(same), i+uint(c.rest)&-uint(same)
		case byTrait:
			set := &who.traits
			if !set.mayHave(k) {
				if listed == nil || !listed.traits.mayHave(k) {
					break
				}
				set = &listed.traits
			}
			next, i = c.pass, i+uint(c.rest)
			word := set.likely(k)
			if at := int(word >> 32); key(word) != k || uint32(arena.Word(set.data, at)) != uint32(c.name.size) || c.name.differs(set.data, at+lenSize) != 0 {
				next = jumpTo(c.test)
			}
		case byKey:
			if k == who.userKey || k == who.clientKey || who.traits.mayHave(k) || listed != nil && listed.traits.mayHave(k) {
				next, i = jumpTo(c.test), i+uint(c.rest)
			}
		}
		if next.isJump() {
			e := Eval{Code: p.code, Subject: who, Listed: listed, Gone: s.gone}
			next = target(e.Judge(t, next.ref(), best))
		}
		best = min(best, rank.Rank(next))
	}
	return best
}
