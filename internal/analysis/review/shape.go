package review

// The filters that a rule speaks of, with the levels that its position tests pick out.

import (
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/engine/topic"
)

const sysRoot = "$SYS"

// patternOf returns a rule's pattern as a filter. For a rule without one that leaves out the
// topics which start with "$" and are not under $SYS.
func patternOf(r *analysis.Rule) string {
	scope := r.EffectiveScope()
	switch sys := scope == dsl.PublishSys || scope == dsl.SubscribeSys; {
	case sys && (r.Topic == "" || r.Topic == "#"):
		return sysRoot + "/#"
	case sys && r.Topic[0] == '+':
		return sysRoot + r.Topic[1:]
	case r.Topic == "":
		return "#"
	}
	return r.Topic
}

// A Level is one of a filter. An own level differs from client to client.
type Level struct {
	Text string    // for an own level, a description such as "dev-{user}"
	test *dsl.Cond // that an own level passes, or nil
}

// Own reports whether the level is made of the client's names, or is one of its groups.
func (l Level) Own() bool { return l.test != nil }

func (l Level) has(who dsl.Who) bool {
	return l.Own() && slices.ContainsFunc(l.test.Parts, func(part dsl.Part) bool { return part.Who == who })
}

func levelOf(test *dsl.Cond) Level {
	if test.Op == dsl.OpInGroupAt {
		return Level{"{group}", test}
	}
	var l Level
	for _, part := range test.Parts {
		switch part.Who {
		case dsl.User:
			l = Level{l.Text + "{user}", test}
		case dsl.ClientID:
			l = Level{l.Text + "{client id}", test}
		case dsl.Attribute:
			l = Level{l.Text + "{attribute " + part.Key + "}", test}
		default:
			l.Text += part.Text
		}
	}
	return l
}

// texts returns what the level may be for a client.
func (l Level) texts(id *decide.Identity) []string {
	if !l.Own() {
		return []string{l.Text}
	}
	texts := slices.Clone(id.Groups)
	if l.test.Op == dsl.OpPosition {
		texts = []string{""}
		for _, part := range l.test.Parts {
			text := textOf(part, id)
			if text == "" && part.Who != 0 {
				return nil
			}
			texts[0] += text
		}
	}
	return slices.DeleteFunc(texts, func(text string) bool { return !topic.IsLevel(text) })
}

func textOf(part dsl.Part, id *decide.Identity) string {
	switch part.Who {
	case dsl.User:
		return id.User
	case dsl.ClientID:
		return id.ClientID
	case dsl.Attribute:
		return id.Attributes[part.Key]
	}
	return part.Text
}

// A shape is a filter that may have own levels.
type shape []Level

func shapeOf(filter string) (s shape) {
	for _, text := range strings.Split(filter, "/") {
		s = append(s, Level{Text: text})
	}
	return s
}

func (s shape) hasOwn() bool { return slices.ContainsFunc(s, Level.Own) }

// hasID reports whether a level is made of the client id.
func (s shape) hasID() bool {
	return slices.ContainsFunc(s, func(l Level) bool { return l.has(dsl.ClientID) })
}

// key is the same for shapes that mean the same.
func (s shape) key() (key string) {
	for _, level := range s {
		if key += "/" + level.Text; level.Own() {
			key += "\x00" + level.test.String()
		}
	}
	return key
}

// maxShapes bounds the shapes of one rule. Those left out lie within its pattern.
const maxShapes = 16

// shapes returns the pattern of a rule with wildcards replaced by what its tests look for there.
// The pattern itself comes first.
func shapes(r *analysis.Rule) []shape {
	all := []shape{shapeOf(patternOf(r))}
	for test := range r.Tests() {
		if test.Op != dsl.OpPosition && test.Op != dsl.OpInGroupAt {
			continue
		}
		level := levelOf(test)
		for _, s := range all {
			if next := s.with(int(test.Level)-1, level); next != nil && len(all) < maxShapes && (level.Own() || topic.IsLevel(level.Text)) {
				all = append(all, next)
			}
		}
	}
	return all
}

// with returns s with a level in place of a wildcard, or nil if it has none there.
func (s shape) with(i int, level Level) shape {
	s = slices.Clone(s)
	for i >= len(s)-1 && s[len(s)-1] == (Level{Text: "#"}) {
		s = slices.Insert(s, len(s)-1, Level{Text: "+"})
	}
	if i >= len(s) || s[i] != (Level{Text: "+"}) {
		return nil
	}
	s[i] = level
	return s
}

// maxFilters bounds what a shape comes to for a client in many groups.
const maxFilters = 1000

// filters returns the filters that s is for a client, unless they are too many.
func (s shape) filters(id *decide.Identity) (filters []string, ok bool) {
	stems := [][]byte{make([]byte, 0, 64)}
	for _, level := range s {
		if !level.Own() {
			for i := range stems {
				stems[i] = append(append(stems[i], '/'), level.Text...)
			}
			continue
		}
		texts := level.texts(id)
		if len(texts)*len(stems) > maxFilters {
			return nil, false
		}
		var next [][]byte
		for _, stem := range stems {
			for _, text := range texts {
				next = append(next, append(append(stem, '/'), text...))
				stem = slices.Clip(stem) // so that the next one is a copy
			}
		}
		stems = next
	}
	for _, stem := range stems {
		filters = append(filters, string(stem[1:]))
	}
	return filters, true
}

// widest returns s as a filter, with "+" for each own level.
func (s shape) widest() string {
	texts := make([]string, len(s))
	for i, level := range s {
		if texts[i] = level.Text; level.Own() {
			texts[i] = "+"
		}
	}
	return strings.Join(texts, "/")
}

// narrow returns filters for the topics that are in both lists, or the first if it finds none.
func narrow(filters, within []string) (both []string) {
	for _, a := range filters {
		for _, b := range within {
			if filter, ok := meet(a, b); ok && !slices.Contains(both, filter) {
				both = append(both, filter)
			}
		}
	}
	if both == nil {
		return filters
	}
	return both
}

// covers reports whether a pattern has all the topics of a filter, but for the rule about "$".
func covers(pattern, filter string) bool {
	both, ok := meet(pattern, filter)
	return ok && both == filter
}

// meet returns the filter of the topics that two have in common.
func meet(one, other string) (_ string, ok bool) {
	var both []string
	a, b := strings.Split(one, "/"), strings.Split(other, "/")
	for ; len(a) > 0 && len(b) > 0 && a[0] != "#" && b[0] != "#"; a, b = a[1:], b[1:] {
		switch {
		case a[0] == "+":
			both = append(both, b[0])
		case b[0] == "+" || a[0] == b[0]:
			both = append(both, a[0])
		default:
			return "", false
		}
	}
	switch {
	case len(a) > 0 && a[0] == "#":
		both = append(both, b...)
	case len(b) > 0 && b[0] == "#":
		both = append(both, a...)
	case len(a)+len(b) > 0:
		return "", false
	}
	filter := strings.Join(both, "/")
	return filter, filter != ""
}
