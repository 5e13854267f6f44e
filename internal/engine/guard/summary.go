package guard

import (
	"encoding/binary"
	"slices"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// A Summary settles a [MatchList] for most clients without running it. It has a row for each
// name test that a client meets, in turn, if it fails them all, with the verdict for one that
// passes that test first. Which test that is differs from one subscriber to the next, so
// the usual rows are tried without a branch on the result.
type Summary struct {
	code  *Code
	turns int
	last  outcome // for those who fail all the tests

	user    userRow // for the first short user name
	commons int
	common  [maxRows]commonRow
	others  int
	other   [maxRows]nameRow
}

const maxRows = 8

// An outcome has a test's turn above its verdict, so the least is the one that counts.
type outcome uint64

const unsettled = ^rank.Rank(0)

func (o outcome) verdict() (r rank.Rank, ok bool) { return rank.Rank(o), rank.Rank(o) != unsettled }

// A userRow has a name as the first words of [Subject.names] would.
type userRow struct {
	text, mask [3]uint64
	size       uint8
	outcome    outcome // 0 if the row is not in use
}

// A commonRow is for one of the code's common traits.
type commonRow struct {
	bit     uint64
	outcome outcome
}

// A nameRow is for any other name.
type nameRow struct {
	keyed
	outcome outcome
}

// Make fills a zero summary from a match list for the topic name t. The Code of e must be the
// match list's. The summary refers to that and to the text of t.
func (s *Summary) Make(list *MatchList, e *Eval, t *Topic) {
	s.code = e.Code
	s.last = s.next(s.follow(list, e, t))
}

// next returns the outcome of the next turn.
func (s *Summary) next(verdict rank.Rank) outcome {
	s.turns++
	return outcome(s.turns)<<32 | outcome(verdict)
}

// follow adds the rows, and returns the verdict for a client that fails them all.
func (s *Summary) follow(list *MatchList, e *Eval, t *Topic) rank.Rank {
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
			if !ok || s.turns == maxRows {
				return unsettled
			}
			verdict := unsettled
			if then := arena.At[test](e.Code.Mem, next.ref()).then; !then.isJump() {
				if r := better(best, then); len(entries) == 0 || entries[0].rank >= r {
					verdict = r
				}
			}
			s.add(keyed{keyOf(space, name), name}, s.next(verdict))
		}
		best = better(best, next)
	}
	return best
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

func (s *Summary) add(name keyed, o outcome) {
	var text, mask [3 * wordSize]byte
	if i := slices.Index(s.code.common, name); i >= 0 {
		s.common[s.commons] = commonRow{1 << i, o}
		s.commons++
	} else if name.key.space() != IsUser || s.user.outcome != 0 || len(name.name) > len(text) {
		s.other[s.others] = nameRow{name, o}
		s.others++
	} else {
		for i := range copy(text[:], name.name) {
			mask[i] = 0xff
		}
		s.user = userRow{words(&text), words(&mask), uint8(len(name.name)), o}
	}
}

func words(b *[3 * wordSize]byte) (w [3]uint64) {
	for i := range w {
		w[i] = binary.LittleEndian.Uint64(b[wordSize*i:])
	}
	return w
}

// Judge returns the rank that the match list gives a client, if s can tell.
func (s *Summary) Judge(who *Subject, listed *Listing) (r rank.Rank, ok bool) {
	first := s.last
	if s.commons > 0 {
		own, more := &who.traits, &who.traits
		if listed != nil {
			more = &listed.traits
		}
		a, b := own.common.Load(), more.common.Load()
		if a>>maxCommon != s.code.serial || b>>maxCommon != s.code.serial {
			a, b = own.learn(s.code), more.learn(s.code)
		}
		for i, has := s.commons-1, a|b; i >= 0; i-- { // backwards, so that the first counts
			if row := s.common[i&(maxRows-1)]; has&row.bit != 0 {
				first = row.outcome
			}
		}
	}
	if u := &s.user; u.outcome != 0 {
		names := arena.String(who.names[:])
		differs := func(i int) uint64 { return (arena.Word(names, wordSize*i) ^ u.text[i]) & u.mask[i] }
		if earlier := min(first, u.outcome); differs(0)|differs(1)|differs(2)|uint64(who.userLen^u.size) == 0 {
			first = earlier
		}
	}
	if s.others > 0 {
		return s.judgeOthers(who, listed, first)
	}
	return first.verdict()
}

func (s *Summary) judgeOthers(who *Subject, listed *Listing, first outcome) (r rank.Rank, ok bool) {
	for i := range s.other[:s.others] {
		if row := &s.other[i]; row.isOf(who, listed) {
			return min(first, row.outcome).verdict()
		}
	}
	return first.verdict()
}

// isOf reports whether a client has the name of c.
func (c *nameRow) isOf(who *Subject, listed *Listing) bool {
	switch c.key.space() {
	case IsUser:
		return c.key == who.userKey && c.name == who.User()
	case IsClient:
		return c.key == who.clientKey && c.name == who.clientID()
	}
	return who.traits.mayHave(c.key) && who.traits.contains(c.keyed) ||
		listed != nil && listed.traits.mayHave(c.key) && listed.traits.contains(c.keyed)
}
