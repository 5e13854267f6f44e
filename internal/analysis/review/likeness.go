package review

// When one user's names do as well as another's.
//
// Take rules that compare a level with the id, a group, or a value made of other names, and a
// level or the id with the user name and some text after it. Then to swap one user's texts for another's, in the
// id and in the topic, changes no verdict. That needs the texts of both to be valid levels, to be
// equal among themselves in the same way, and to be none that the rules or the row spell out.

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/engine/topic"
)

// likeness is what the policy does with a client's texts.
type likeness struct {
	endings   []string        // that it puts after a user name, with a NUL unless more may follow
	values    []Level         // made of names other than the id, that it compares with levels
	groups    bool            // it does so with groups
	joinsID   bool            // it compares the id with a level or a name; or else the id is never swapped
	positions []int           // of the levels that it tests, from 0; no other level needs to be swapped
	spelt     keyIndex[[]int] // the slots in which a level or an id is spelt out
}

const maxValues = 64

func whole(text string) logic.Key { return logic.Key("=" + text + "\x00") }

// read notes what a test does. It returns the test's marks, and the text that it spells out or "".
func (l *likeness) read(c *dsl.Cond) (m mark, spelt logic.Key) {
	names, end := c.Names(), "\x00"
	if c.Op == dsl.OpStartsWith {
		end = ""
	}
	text := c.Text
	for _, part := range c.Parts {
		text += part.Text
	}
	if c.Op == dsl.OpAddress || slices.Contains(names, dsl.Part{Who: dsl.ClientID}) {
		m = byConnection
	}
	if at := int(c.Level) - 1; at >= 0 && !slices.Contains(l.positions, at) {
		l.positions = append(l.positions, at)
	}
	switch bare := len(c.Parts) == 1; {
	case c.Op == dsl.OpInGroupAt:
		l.groups = true
		return personal, ""
	case c.Op == dsl.OpAddress, c.Op != dsl.OpPosition && (m == 0 || !l.joinsID): // which no swap changes
		return m, ""
	case c.Op == dsl.OpRegex:
		return m | irregular, ""
	case len(names) == 0, len(names) == 1 && c.Op != dsl.OpPosition:
		return m, logic.Key("=" + text + end)
	case c.Op == dsl.OpPosition && bare && m != 0:
		return m, ""
	case c.Parts[0].Who == dsl.User && (c.Op == dsl.OpPosition && len(names) == 1 || c.Who == dsl.ClientID && len(names) == 2),
		c.Op == dsl.OpEquals && bare && c.Who == dsl.User:
		l.endings = append(l.endings, text+end)
		return m | personal, ""
	case c.Op == dsl.OpPosition && m == 0:
		if slices.ContainsFunc(l.values, func(v Level) bool { return slices.Equal(v.test.Parts, c.Parts) }) {
			return personal, ""
		}
		if len(l.values) < maxValues {
			l.values = append(l.values, levelOf(c))
			return personal, ""
		}
	}
	if slices.ContainsFunc(names, func(name dsl.Part) bool { return name.Who != dsl.ClientID }) {
		m |= personal
	}
	return m | irregular, ""
}

// findMarks takes the slots that each outcome reaches, by its rank.
func (s *sheet) findMarks(reached [][]int) {
	for _, o := range s.all {
		for c := range o.Rule.Tests() {
			names := c.Names()
			s.joinsID = s.joinsID || reached[o.rank] != nil && slices.Contains(names, dsl.Part{Who: dsl.ClientID}) && (c.Op == dsl.OpPosition || len(names) > 1)
		}
	}
	for _, o := range s.all {
		if reached[o.rank] == nil {
			continue
		}
		var marks mark
		for c := range o.Rule.Tests() {
			m, spelt := s.read(c)
			if marks |= m; spelt != "" {
				s.spelt.add(reached[o.rank], spelt)
			}
		}
		for _, slot := range reached[o.rank] {
			s.marks[slot] |= marks
		}
	}
	for _, o := range s.all {
		for i, level := range strings.Split(patternOf(o.Rule), "/") {
			if reached[o.rank] != nil && slices.Contains(s.positions, i) {
				s.spelt.add(reached[o.rank], whole(level))
			}
		}
	}
	for slot, q := range s.questions {
		if q == nil || len(q.granting.all) == 0 {
			continue
		}
		for i, level := range s.RowOf(slot).Levels {
			if !level.Own() {
				s.spelt.add([]int{slot}, whole(level.Text))
			} else if m, _ := s.read(level.test); i == 0 && m&byConnection != 0 {
				s.marks[slot] |= m | personal | irregular // An id that starts with "$" is judged by other rules.
			} else {
				s.marks[slot] |= m
			}
		}
		for i, m := range []mark{personal, byConnection} {
			if s.marks[slot]&m != 0 {
				s.marked[i] = append(s.marked[i], slot)
			}
		}
	}
	s.endings = slices.Compact(slices.Sorted(slices.Values(append(s.endings, "\x00"))))
	if len(s.endings) > fewRules {
		s.endings = []string{""}
	}
}

// textsOf returns the user name, and then the other texts that the rules compare with levels.
func (l *likeness) textsOf(p *person) []string {
	texts := []string{p.User}
	for _, value := range l.values {
		texts = append(texts, cmp.Or(value.texts(&p.Identity)...))
	}
	if l.groups {
		texts = append(texts, p.Groups...)
	}
	return texts
}

// swap returns what a level or an id becomes when one user's texts give way to another's.
func (l *likeness) swap(text string, from, to []string) (_ string, swapped bool) {
	if i := slices.Index(from, text); i >= 0 && text != "" {
		return to[i], true
	}
	rest, ok := strings.CutPrefix(text, from[0])
	if ok && from[0] != "" && slices.ContainsFunc(l.endings, func(ending string) bool { return strings.HasPrefix(rest+"\x00", ending) }) {
		return to[0] + rest, true
	}
	return text, false
}

// A testIndex has tests of the user name and the traits, and finds those that a user does not fail.
type testIndex struct {
	filed   map[logic.Formula]bool
	general []logic.Formula
	special keyIndex[logic.Formula]
}

// fileTests adds the tests of a condition, and returns them.
func (r *Review) fileTests(x *testIndex, cond logic.Formula) []logic.Formula {
	if x.filed == nil {
		x.filed = map[logic.Formula]bool{}
	}
	tests := r.table.Tests(nil, cond)
	for _, test := range tests {
		if x.filed[test] {
			continue
		}
		x.filed[test] = true
		if keys := r.table.Keys(test, ownNames, nil); keys != nil {
			x.special.add(test, keys...)
		} else {
			x.general = append(x.general, test)
		}
	}
	return tests
}

// passed returns the tests that c does not fail, each with what is left of it.
func (r *Review) passed(x *testIndex, c *logic.Client) map[logic.Formula]logic.Formula {
	left := map[logic.Formula]logic.Formula{}
	for _, test := range append(x.special.related(c.Keys()), x.general...) {
		r.Work -= 2
		if f := r.table.Bind(test, c); f != logic.False {
			left[test] = f
		}
	}
	return left
}

// likenessOf returns how a person's texts are equal among themselves, and the slots with some
// marks that spell out one of them. If it is odd, no other person can stand for it in such slots.
func (s *sheet) likenessOf(p *person, wanted mark) (pattern string, spelt []int, odd bool) {
	texts := s.textsOf(p)
	odd = s.joinsID && s.Fixed&logic.ID != 0 && strings.HasPrefix(p.ClientID, p.User)
	var keys []logic.Key
	for _, ending := range s.endings {
		keys = append(keys, logic.Key("="+p.User+ending))
	}
	for _, text := range texts {
		if text == "" {
			pattern += "-"
			continue
		}
		pattern += " " + strconv.Itoa(slices.Index(texts, text))
		if odd = odd || !topic.IsLevel(text) || text[0] == '$'; text != p.User {
			odd = odd || text == p.usual.ClientID || strings.HasPrefix(text, p.User) && !slices.Equal(s.endings, []string{"\x00"})
			keys = append(keys, whole(text))
		}
	}
	for _, slots := range s.spelt.related(keys) {
		s.Work -= len(slots)
		for _, slot := range slots {
			if odd = odd || slot == s.connects && s.marks[slot]&byConnection != 0; s.marks[slot]&wanted != 0 {
				spelt = append(spelt, slot)
			}
		}
	}
	// What the Connect rules spell out, or cannot be swapped in, bears on every slot.
	if odd = odd || s.marks[s.connects]&irregular != 0; odd {
		return "odd", nil, true
	}
	return pattern, spelt, false
}
