package guard

import (
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// A Shortlist holds the programs that one topic meets, best rank first, to judge many
// clients by. The zero value must be Reset first.
//
// Most programs start by asking for a name that most clients lack. So the shortlist has
// the keys of those names, and runs a test only for a client that may have its key. Like
// every hash, that only says where to look.
type Shortlist struct {
	// Floor is the best rank that everyone gets.
	Floor rank.Rank

	n    int
	cues [shortlistCues]cue
}

const (
	// Past this many cues, a lookup that ends at the first verdict is usually quicker.
	shortlistCues = 48

	// glance is the number of tests that are read to find a program's best rank.
	glance = 16
)

// A cue stands for one test of a chain that starts a program.
type cue struct {
	rank rank.Rank // the program gives none better
	key  key
	test arena.Ref // where to start for a client that may have the key
	rest uint32    // the cues that follow for the same program, which that client skips
	miss target    // where any other client goes, before it tries the next cue
}

// Reset empties s.
func (s *Shortlist) Reset() { s.Floor, s.n = rank.None, 0 }

// Add adds a list whose pattern matches t, which is a topic name. It reports whether there
// was room; if not, s is of no use.
func (s *Shortlist) Add(c *Code, t *Topic, list arena.Ref) bool {
	head := arena.At[listHead](c.Mem, list)
	if head.op != opList {
		tests := glance
		return s.addProgram(c.Mem, t, list, bestRank(c.Mem, jumpTo(list), &tests))
	}
	for _, en := range arena.Slice[entry](c.Mem, list+arena.Size[listHead](), int(head.entries)) {
		if !en.program.isJump() {
			s.Floor = min(s.Floor, en.rank)
		} else if !s.addProgram(c.Mem, t, en.program.ref(), en.rank) {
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

func (s *Shortlist) addProgram(mem arena.Arena, t *Topic, at arena.Ref, best rank.Rank) bool {
	if best >= s.Floor {
		return true
	}
	var chain [indexed]cue
	n, next := 0, jumpTo(at)
	for ; n < len(chain) && next.isJump(); n++ {
		k, ok := neededKey(mem, t, next.ref())
		if !ok {
			break
		}
		chain[n] = cue{rank: best, key: k, test: next.ref(), miss: target(rank.None)}
		next = arena.At[test](mem, next.ref()).orElse
	}
	if n == 0 { // Every client starts at the same place.
		chain[0], n = cue{rank: best, test: at}, 1
	}
	chain[n-1].miss = next
	if s.n+n > len(s.cues) {
		return false
	}

	place := s.n
	for ; place > 0 && s.cues[place-1].rank > best; place-- {
		s.cues[place-1+n] = s.cues[place-1]
	}
	for i := range n {
		chain[i].rest = uint32(n - 1 - i)
		s.cues[place+i] = chain[i]
	}
	s.n += n
	return true
}

// neededKey returns the key of the user, client id, tag or group without which the
// instruction at a ref fails on t, if there is one.
func neededKey(mem arena.Arena, t *Topic, at arena.Ref) (k key, ok bool) {
	test := arena.At[test](mem, at)
	if test.op <= InGroup {
		return test.key, true
	}
	var space Op
	switch {
	case test.op == LevelInGroups:
		space = InGroup
	case test.op == LevelIs && test.text(mem, at) == UserPlaceholder:
		space = IsUser
	case test.op == LevelIs && test.text(mem, at) == ClientPlaceholder:
		space = IsClient
	default:
		return 0, false
	}
	if test.level >= t.Count {
		return 0, true // It fails for everyone, so any key will do.
	}
	const longest = 256 // A longer level would cost more to hash than to compare.
	if level := t.Span(test.level, test.level+1); len(level) <= longest {
		return keyOf(space, level), true
	}
	return 0, false
}

// Judge returns the better of best and the rank that the lists in s give e's client on t.
func (s *Shortlist) Judge(e *Eval, t *Topic, best rank.Rank) rank.Rank {
	best = min(best, s.Floor)
	who, listed := e.Subject, &e.Subject.traits
	if e.Listed != nil {
		listed = &e.Listed.traits
	}
	cues := s.cues[:s.n]
	for i := 0; i < len(cues) && cues[i].rank < best; i++ {
		c := &cues[i]
		next := c.miss
		if k := c.key; k == who.userKey || k == who.clientKey || who.traits.mayHave(k) || listed.mayHave(k) {
			next, i = jumpTo(c.test), i+int(c.rest)
		}
		if next.isJump() {
			best = e.Judge(t, next.ref(), best)
		} else {
			best = min(best, rank.Rank(next))
		}
	}
	return best
}
