package guard

import (
	"slices"
	"strings"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/limit"
)

// A Topic is the topic or filter that tests look at.
//
// A LevelIs test on a level that a filter leaves free fails or, with Cautious set,
// makes its rule give nothing. Either way Doubt is set to the first such test that
// is not among the Dismissed.
type Topic struct {
	topic.Levels
	Cautious  bool
	Doubt     Doubt
	Dismissed *Dismissed
}

// nameAt returns the name that a byte of a template stands for, if any.
func (s *Subject) nameAt(b byte) (name string, isName bool) {
	switch b {
	case UserMark:
		return s.User(), true
	case ClientMark:
		return s.clientID(), true
	}
	return "", false
}

// fills reports whether level is the template with the subject's names filled in.
// An empty name fills nothing, so an anonymous client gets no share of "dev-".
// Nor does a name with a slash or a wildcard, since no level has one.
func (s *Subject) fills(template, level string) bool {
	for i := range len(template) {
		piece, isName := s.nameAt(template[i])
		if !isName {
			piece = template[i : i+1]
		}
		if piece == "" || !strings.HasPrefix(level, piece) {
			return false
		}
		level = level[len(piece):]
	}
	return level == "" && template != ""
}

// A Doubt is a LevelIs test whose level a filter leaves free, or 0.
type Doubt arena.Ref

// Dismissed is a stack of LevelIs tests that are taken to fail.
type Dismissed struct {
	keys [limit.SubscribePositions]key
	n    int
}

func (t *Topic) doubt(test *test, at arena.Ref) {
	if d := t.Dismissed; t.Doubt == 0 && (d == nil || !slices.Contains(d.keys[:d.n], test.key)) {
		t.Doubt = Doubt(at)
	}
}

// Push adds d and the tests equal to it, unless the stack is full.
func (s *Dismissed) Push(c *Code, d Doubt) bool {
	if s.n == len(s.keys) {
		return false
	}
	s.keys[s.n] = arena.At[test](c.Mem, arena.Ref(d)).key
	s.n++
	return true
}

// Pop undoes the last Push.
func (s *Dismissed) Pop() { s.n-- }

// Level returns the level that d tests, counted from 0.
func (d Doubt) Level(c *Code) uint8 { return arena.At[test](c.Mem, arena.Ref(d)).level }

// Passing yields the pieces of the text that would pass d, which may be no valid
// level.
func (e *Eval) Passing(d Doubt, piece func(string)) {
	template := arena.At[test](e.Code.Mem, arena.Ref(d)).text(e.Code.Mem, arena.Ref(d))
	for i := range len(template) {
		if name, isName := e.Subject.nameAt(template[i]); isName {
			piece(name)
		} else {
			piece(template[i : i+1])
		}
	}
}
