package guard

import (
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// A MatchList holds the programs of one [Code] that one topic meets, best rank first, to
// judge many clients by.
type MatchList struct {
	// Floor is the best rank that everyone gets.
	Floor rank.Rank

	n int
	// Past so many, a lookup that ends at the first verdict is usually quicker.
	entries [32]entry
}

// Clear empties s.
func (s *MatchList) Clear() { s.Floor, s.n = rank.None, 0 }

// IsEmpty reports whether s gives no verdict to anyone.
func (s *MatchList) IsEmpty() bool { return s.n == 0 && s.Floor == rank.None }

// Add adds a list whose pattern matches the topic. It reports whether there was room; if
// not, s is of no use.
func (s *MatchList) Add(c *Code, list arena.Ref) bool {
	head := arena.At[listHead](c.Mem, list)
	if head.op != opList {
		tests := 16 // enough for usual rules
		return s.insert(entry{bestRank(c.Mem, jumpTo(list), &tests), jumpTo(list)})
	}
	for _, en := range arena.Slice[entry](c.Mem, list+arena.Size[listHead](), int(head.entries)) {
		if !s.insert(en) {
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

func (s *MatchList) insert(en entry) bool {
	if s.n == len(s.entries) {
		return false
	}
	at := s.n
	for ; at > 0 && s.entries[at-1].rank > en.rank; at-- {
		s.entries[at] = s.entries[at-1]
	}
	s.entries[at] = en
	s.n++
	return true
}

// Judge returns the rank that the lists in s give on t. The Code of e must be theirs.
func (s *MatchList) Judge(e *Eval, t *Topic) rank.Rank {
	best := s.Floor
	for _, en := range s.entries[:s.n] {
		switch {
		case en.rank >= best:
			return best
		case en.program.isJump():
			best = e.Judge(t, en.program.ref(), best)
		case !e.Gone.Has(en.rank):
			return en.rank
		}
	}
	return best
}
