package compile

import (
	"maps"
	"slices"

	"github.com/topicacl/topicacl/internal/engine/guard"
)

// An Edit collects changes to a set of rules, which stays as it is.
type Edit struct {
	base    *Rules
	changes map[string]origin // the zero origin removes
}

type origin struct {
	set  *Rules
	rule *rule
}

// Edit starts to change a copy of rs.
func (rs *Rules) Edit() *Edit { return &Edit{base: rs, changes: map[string]origin{}} }

// Put adds rules, each in place of any that has its name.
func (e *Edit) Put(rs *Rules) {
	for i := range rs.rules {
		e.changes[rs.name(&rs.rules[i])] = origin{rs, &rs.rules[i]}
	}
}

// Remove removes a rule, and reports whether it was there.
func (e *Edit) Remove(name string) bool {
	change, changed := e.changes[name]
	e.changes[name] = origin{}
	return change.rule != nil || !changed && e.base.Has(name)
}

// Rules returns the changed set, or an error if it is past a limit. It takes time
// in proportion to the whole set.
func (e *Edit) Rules() (*Rules, error) {
	if len(e.changes) == 0 {
		return e.base, nil
	}
	base, names := e.base, slices.Sorted(maps.Keys(e.changes))
	const guess = 128 // bytes of text for each change
	out := &Rules{
		rules: make([]rule, 0, len(base.rules)+len(names)),
		steps: make([]guard.Step, 0, len(base.steps)+2*len(names)),
		text:  make([]byte, 0, len(base.text)+guess*len(names)),
	}
	for old := base.rules; len(old) > 0 || len(names) > 0; {
		var next origin
		if len(names) == 0 || len(old) > 0 && base.name(&old[0]) < names[0] {
			next, old = origin{base, &old[0]}, old[1:]
		} else {
			if len(old) > 0 && base.name(&old[0]) == names[0] {
				old = old[1:]
			}
			next, names = e.changes[names[0]], names[1:]
		}
		if next.rule == nil {
			continue
		}
		if err := out.copy(next.set, *next.rule); err != nil {
			return nil, err
		}
	}
	out.trim()
	return out, nil
}

func (rs *Rules) copy(from *Rules, r rule) error {
	steps := from.stepsOf(&r)
	rs.begin(&r, from.name(&r), from.pattern(&r))
	for _, s := range steps {
		text := s.Text(from.allText())
		if s.Op.IsRegex() {
			rs.keepRegex(text, from.regexes[text])
		}
		s.TextAt = uint32(len(rs.text))
		rs.steps, rs.text = append(rs.steps, s), append(rs.text, text...)
	}
	return rs.end(r)
}
