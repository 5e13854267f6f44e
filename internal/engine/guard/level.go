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
// A position test, which is LevelIs or LevelInGroups, on a level that a filter leaves
// free fails or, with Cautious set, makes its rule give nothing. Either way Doubt is set
// to the first such test that is not among the Dismissed.
type Topic struct {
	topic.Levels
	Cautious  bool
	Doubt     Doubt
	Dismissed *Dismissed
}

// inGroups reports whether level is one of the client's groups.
func (e *Eval) inGroups(level string) bool {
	return e.Subject.traits.hasGroup(level) || e.Listed != nil && e.Listed.traits.hasGroup(level)
}

// hasWildcard reports whether the filter has one, however deep.
func (e *Eval) hasWildcard(filter *Topic) bool {
	if filter.Open || filter.Free != 0 {
		return true
	}
	if filter.Count <= limit.Levels {
		return false
	}
	const bytesPerStep = 256
	e.Work += len(filter.Text) / bytesPerStep
	return strings.Contains(filter.Text, "+")
}

// A Doubt is a position test whose level a filter leaves free, or 0.
type Doubt arena.Ref

// Dismissed is a stack of position tests that are taken to fail.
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

// Ways returns the number of texts that might pass d.
func (e *Eval) Ways(d Doubt) int {
	switch {
	case arena.At[test](e.Code.Mem, arena.Ref(d)).op == LevelIs:
		return 1
	case e.Listed == nil:
		return e.Subject.traits.len()
	}
	return e.Subject.traits.len() + e.Listed.traits.len()
}

// Passing yields the pieces of one of those texts, which may be no valid level.
func (e *Eval) Passing(d Doubt, way int, piece func(string)) {
	switch t, own := arena.At[test](e.Code.Mem, arena.Ref(d)), &e.Subject.traits; {
	case t.op == LevelIs:
		for template := t.text(e.Code.Mem, arena.Ref(d)); template != ""; {
			text, rest := template[:1], template[1:]
			if text[0] >= attributeMark[0] {
				text, rest = e.cutName(template)
			}
			piece(text)
			template = rest
		}
	case way < own.len():
		piece(own.group(way))
	default:
		piece(e.Listed.traits.group(way - own.len()))
	}
}
