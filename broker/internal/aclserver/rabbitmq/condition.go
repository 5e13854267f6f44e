package rabbitmq

import (
	"regexp"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
)

// The engine tells only which rule wins. Here the question is what one rule says of one
// reading of a key, whatever others say of it, so its conditions are judged apart.
type (
	condition func(*search) bool

	branch struct {
		holds condition
		then  dsl.Verdict
	}
)

func (d *denial) denies(s *search) bool {
	for _, b := range d.branches {
		if b.holds(s) {
			return b.then == dsl.Deny
		}
	}
	return d.otherwise == dsl.Deny
}

// compile keeps nothing of c. What is unknown, as the address and a filter's wildcards are,
// counts against the client; denies says whether passing c leads towards a denial.
func (w *wideDenials) compile(c *dsl.Cond, denies bool) condition {
	var args []condition
	for _, arg := range c.Args {
		args = append(args, w.compile(arg, denies != (c.Op == dsl.OpNot)))
	}
	text, level := strings.Clone(c.Text), int(c.Level)
	name, value := w.compileValue(dsl.Part{Who: c.Who, Key: c.Key}), w.compileValue(c.Parts...)
	w.needsUsers = w.needsUsers || c.Op == dsl.OpHas || c.Op == dsl.OpInGroup || c.Op == dsl.OpInGroupAt

	holds := func(*search) bool { return denies }
	switch c.Op {
	case dsl.OpOr:
		holds = func(s *search) bool { return slices.ContainsFunc(args, func(arg condition) bool { return arg(s) }) }
	case dsl.OpAnd:
		holds = func(s *search) bool { return !slices.ContainsFunc(args, func(arg condition) bool { return !arg(s) }) }
	case dsl.OpNot:
		holds = func(s *search) bool { return !args[0](s) }
	case dsl.OpIs, dsl.OpMatches:
		holds = func(s *search) bool { return name(s) == text }
	case dsl.OpEquals:
		holds = func(s *search) bool { want := value(s); return want != "" && name(s) == want }
	case dsl.OpStartsWith:
		if !slices.ContainsFunc(c.Parts, func(p dsl.Part) bool { return p.Who != 0 || p.Text != "" }) {
			return func(*search) bool { return true }
		}
		holds = func(s *search) bool { want := value(s); return want != "" && strings.HasPrefix(name(s), want) }
	case dsl.OpRegex:
		if w.regexes[text] == nil {
			w.regexes[text], _ = regexp.Compile(text) // The parser has checked it.
		}
		if re := w.regexes[text]; re != nil {
			holds = func(s *search) bool { return s.matches(match{re, name(s)}) }
		}
	case dsl.OpHas:
		holds = func(s *search) bool { return s.among(s.listed.Tags, text) }
	case dsl.OpInGroup:
		holds = func(s *search) bool { return s.among(s.listed.Groups, text) }
	case dsl.OpPosition:
		holds = func(s *search) bool {
			found, want := s.level(level, denies), value(s)
			return want != "" && (found == want || found == anyWord && denies)
		}
	case dsl.OpInGroupAt:
		holds = func(s *search) bool {
			found := s.level(level, denies)
			return found != "" && s.among(s.listed.Groups, found) || found == anyWord && denies && len(s.listed.Groups) > 0
		}
	}
	return func(s *search) bool { return s.spend(1) && holds(s) }
}

// compileValue returns a function that joins the parts, or gives "" if a name among them is empty.
func (w *wideDenials) compileValue(parts ...dsl.Part) func(*search) string {
	parts = slices.Clone(parts)
	for i, p := range parts {
		parts[i].Text, parts[i].Key = strings.Clone(p.Text), strings.Clone(p.Key)
		w.needsUsers = w.needsUsers || p.Who == dsl.Attribute
	}
	return func(s *search) (value string) {
		for _, p := range parts {
			text := p.Text
			switch p.Who {
			case dsl.User:
				text = s.who.User
			case dsl.ClientID:
				text = s.who.ClientID
			case dsl.Attribute:
				text = s.listed.Attributes[p.Key]
			}
			if p.Who != 0 && text == "" {
				return ""
			}
			value += text
			s.spend(len(value) / bytesPerStep)
		}
		return value
	}
}

func (s *search) among(labels []string, label string) bool {
	return s.spend(len(labels)/8) && slices.Contains(labels, label)
}

type match struct {
	re   *regexp.Regexp
	name string
}

// matches runs each expression once on each name, which is the cost that the gate allows for.
func (s *search) matches(m match) bool {
	matches, known := s.matched[m]
	if !known {
		if s.matched == nil {
			s.matched = map[match]bool{}
		}
		matches = m.re.MatchString(m.name)
		s.matched[m] = matches
	}
	return s.spend(len(m.name)/bytesPerStep) && matches
}
