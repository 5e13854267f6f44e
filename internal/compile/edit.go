package compile

import (
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// An Edit collects changes to a set of rules or to a snapshot, which stays as it is.
type Edit struct {
	base    stack
	changes map[string]origin
}

// An origin says where the rule of a name is to be copied from.
type origin struct {
	name string
	in   *layer // or nil, if the rule is removed
	at   int
}

func (o origin) rule() *rule { return &o.in.rules[o.at] }

// Edit starts to change a copy of rs.
func (rs *Rules) Edit() *Edit {
	return &Edit{base: stack{layers: [rank.Layers]*layer{{Rules: rs}}}, changes: map[string]origin{}}
}

// Edit starts to change a copy of s.
func (s *Snapshot) Edit() *Edit { return &Edit{base: s.stack, changes: map[string]origin{}} }

// Put adds rules, each in place of any that has its name.
func (e *Edit) Put(rs *Rules) {
	for o := range (&layer{Rules: rs}).with(nil, nil) {
		e.changes[o.name] = o
	}
}

// Has reports whether there is a rule of this name, after the changes so far.
func (e *Edit) Has(name string) bool {
	change, changed := e.changes[name]
	return change.in != nil || !changed && e.base.find(name).in != nil
}

// Remove removes a rule, and reports whether it was there.
func (e *Edit) Remove(name string) bool {
	had := e.Has(name)
	e.changes[name] = origin{name: name}
	return had
}

// Rules returns the changed set, or an error if it is past a limit. It takes time
// in proportion to the whole set.
func (e *Edit) Rules() (*Rules, error) {
	if len(e.changes) == 0 && e.base.gone == nil {
		return e.base.layers[0].Rules, nil
	}
	changes := slices.SortedFunc(maps.Values(e.changes), byName)
	return collect(e.base.from(0, changes), e.base.sizeFrom(0, changes))
}

// Compile returns the snapshot of the changed set, or an error if it is past a limit. It
// decides as a snapshot of [Edit.Rules] would.
//
// An edit of a large snapshot shares most of it, and takes time in proportion to the
// changes. But now and then, when many have gathered, it compiles the whole set.
func (e *Edit) Compile() (*Snapshot, error) {
	if next, ok := e.base.changed(e.changes); ok {
		return next.snapshot(), nil
	}
	rules, err := e.Rules()
	if err != nil {
		return nil, err
	}
	return rules.Compile(), nil
}

func byName(a, b origin) int { return strings.Compare(a.name, b.name) }

// with yields, by name, the rules of l that are not gone, with changes made to them. The
// changes are in that order too, and removals are passed on for the older layers.
func (l *layer) with(gone *rank.Set, changes []origin) iter.Seq[origin] {
	return func(yield func(origin) bool) {
		for at, changes := 0, changes; at < len(l.rules) || len(changes) > 0; {
			var next origin
			if at < len(l.rules) {
				next = origin{l.name(&l.rules[at]), l, at}
			}
			if next.in != nil && (len(changes) == 0 || next.name < changes[0].name) {
				if at++; gone != nil && gone.Has(l.ranks[next.at].Best()) {
					continue
				}
			} else {
				if next.in != nil && next.name == changes[0].name {
					at++
				}
				next, changes = changes[0], changes[1:]
			}
			if !yield(next) {
				return
			}
		}
	}
}

// A size is the room that a table of rules takes.
type size struct{ rules, steps, text int }

// collect copies rules, which come by name, into a new set.
func collect(rules iter.Seq[origin], room size) (*Rules, error) {
	out := &Rules{
		rules: make([]rule, 0, room.rules),
		steps: make([]guard.Step, 0, room.steps),
		text:  make([]byte, 0, room.text),
	}
	for o := range rules {
		if o.in == nil {
			continue
		}
		if err := out.copy(o.in.Rules, *o.rule()); err != nil {
			return nil, err
		}
	}
	out.trim()
	return out, nil
}

func (rs *Rules) copy(from *Rules, r rule) error {
	steps, shape := from.stepsOf(&r), from.shapeOf(&r)
	rs.begin(&r, from.name(&r), from.pattern(&r))
	rs.text = append(rs.text, shape...)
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
