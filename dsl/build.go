package dsl

// This file is for rules that a program makes from its own data.

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
)

// EveryTopic is the Topic of a rule that a program makes and that is meant to have no TO TOPIC.
// [Rule.Check] refuses the empty Topic, which a slip could leave.
const EveryTopic = "#every topic"

// Pattern returns a topic pattern in which each level "?" of template is one of names, in order:
//
//	Pattern("t/?/devices/?/#", tenant, device)
//
// A name must match only itself. So it is an error if one is empty, holds "/", "+" or "#", or
// would start the pattern with "$". With an error comes a pattern that no engine takes.
func Pattern(template string, names ...string) (string, error) {
	refuse := func(format string, args ...any) (string, error) {
		return "#refused by dsl.Pattern", fmt.Errorf("pattern %s: %s", textfile.Quote(template), fmt.Sprintf(format, args...))
	}
	levels, places := strings.Split(template, "/"), 0
	for i, level := range levels {
		if level != "?" {
			if strings.Contains(level, "?") {
				return refuse(`"?" must be the whole of a level`)
			}
			continue
		}
		if places++; places > len(names) {
			continue
		}
		switch levels[i] = names[places-1]; {
		case !topic.IsLevel(levels[i]):
			return refuse(`the name %s is not one level: that is UTF-8, is not empty, and has no "/", "+", "#" or NUL`, textfile.Quote(levels[i]))
		case i == 0 && levels[i][0] == '$':
			return refuse(`the name %s would reach the broker's own topics, which start with "$"`, textfile.Quote(levels[i]))
		}
	}
	if places != len(names) {
		return refuse(`it has places for %d names, and was given %d`, places, len(names))
	}
	r := Rule{Name: "R", Scope: Publish, Topic: strings.Join(levels, "/"), Else: Deny}
	if fault := cmp.Or(checkPattern(r.Topic, r.Scope), r.textFault()); fault != "" {
		return refuse("%s", fault)
	}
	return r.Topic, nil
}

// Name returns a rule's name for keys of any form, such as Name("mailbox", "ana@example.com").
// Different lists of keys get different names, and the same ones in every release.
//
// The keys are joined by ".". In each, a byte is written as "_" and two hex digits unless it is an ASCII
// letter or, after the start of the name, a digit or "-". An empty key is "_".
func Name(kind string, keys ...string) string {
	var name []byte
	for i, key := range slices.Concat([]string{kind}, keys) {
		if i > 0 {
			name = append(name, '.')
		}
		if key == "" {
			name = append(name, '_')
		}
		for _, b := range []byte(key) {
			if 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' || len(name) > 0 && ('0' <= b && b <= '9' || b == '-') {
				name = append(name, b)
			} else {
				name = fmt.Appendf(name, "_%02x", b)
			}
		}
	}
	return string(name)
}

// Check returns an error unless [Rule.String] says all that r holds, and a policy file could say
// that. In a scope with topics, r must have a pattern or [EveryTopic].
func (r *Rule) Check() error {
	if r == nil {
		return errors.New("the rule is nil")
	}
	if fault := r.fault(); fault != "" {
		return fmt.Errorf("rule %s: %s", textfile.Quote(r.Name), fault)
	}
	return nil
}

func (r *Rule) fault() string {
	switch {
	case !isName(r.Name):
		return "that is no name for a rule; dsl.Name makes one from any text"
	case r.Topic == "" && r.Scope.HasTopics():
		return "its Topic is empty; to cover every topic, say dsl.EveryTopic"
	case r.Else > Allow || r.Else == NoVerdict && len(r.Branches) == 0:
		return "its Else is neither Allow nor Deny"
	}
	room := 2 * limit.RuleTests // for the ANDs and ORs too
	for i, b := range r.Branches {
		fault := b.If.fault(0, &room)
		if b.Then != Allow && b.Then != Deny {
			fault = "its Then is neither Allow nor Deny"
		}
		if fault != "" {
			return fmt.Sprintf("branch %d: %s", i+1, fault)
		}
	}
	return r.textFault()
}

// textFault returns what the parser has against the rule's text, or "".
func (r *Rule) textFault() string {
	s, err := NewSource("", []byte(r.String()))
	if err == nil {
		_, err = s.Scan(func(*Rule) bool { return true })
	}
	if first := (*Error)(nil); errors.As(err, &first) {
		return first.Msg
	}
	return ""
}

// maxDepth is more than that of any tree which the parser makes. It ends the walk round a cycle.
const maxDepth = 4 * limit.Nesting

// fault returns what is wrong with the form of a tree, or "". Each node takes one from room.
func (c *Cond) fault(depth int, room *int) string {
	if *room--; depth > maxDepth || *room < 0 {
		return "the condition is too deep or too large, or holds itself"
	}
	if fault := cmp.Or(c.shapeFault(), c.strayField()); fault != "" {
		return fault
	}
	for _, arg := range c.Args {
		if fault := arg.fault(depth+1, room); fault != "" {
			return fault
		}
	}
	return ""
}

// shapeFault returns what keeps a node from being written, or "".
func (c *Cond) shapeFault() string {
	switch {
	case c == nil:
		return "a condition is nil"
	case c.Op == 0 || int(c.Op) >= len(fieldsOf):
		return fmt.Sprintf("a condition has the unknown Op %d", c.Op)
	case c.Op == OpNot && len(c.Args) != 1:
		return fmt.Sprintf("a NOT has %d Args and not one", len(c.Args))
	case c.Op < OpNot && len(c.Args) == 0:
		return "an AND or an OR has no Args"
	}
	return ""
}

// fieldsOf has the fields that each kind of condition reads.
var fieldsOf = [...][]string{
	OpOr: {"Args"}, OpAnd: {"Args"}, OpNot: {"Args"},
	OpIs: {"Who", "Text"}, OpMatches: {"Who", "Text"}, OpRegex: {"Who", "Text"},
	OpHas: {"Text"}, OpInGroup: {"Text"}, OpInGroupAt: {"Level"},
	OpPosition: {"Level", "Parts"}, OpEquals: {"Who", "Parts"}, OpStartsWith: {"Who", "Parts"},
	OpAddress: {"Text"}, OpFilterIs: {"Text"}, OpWildcard: {"Level"},
}

// strayField reports a field that would be ignored. An OpIs with Parts and no Text, for one,
// would hold for anonymous clients.
func (c *Cond) strayField() string {
	if c.shapeFault() != "" {
		return ""
	}
	ofUser := c.Who == User && (c.Op == OpHas || c.Op == OpInGroup || c.Op == OpInGroupAt)
	for _, field := range []struct {
		name string
		set  bool
	}{
		{"Args", len(c.Args) > 0}, {"Who", c.Who != 0 && !ofUser}, {"Text", c.Text != ""}, {"Level", c.Level != 0},
		{"Parts", len(c.Parts) > 0}, {"Key", c.Key != "" && c.Who != Attribute},
	} {
		if reads := fieldsOf[c.Op]; field.set && !slices.Contains(reads, field.name) {
			return fmt.Sprintf("a condition sets %s, but its Op reads only %s", field.name, strings.Join(reads, " and "))
		}
	}
	if slices.ContainsFunc(c.Parts, func(p Part) bool { return p.Who != 0 && p.Text != "" || p.Who != Attribute && p.Key != "" }) {
		return "a Part sets both Who and Text, or a Key without being an Attribute"
	}
	return ""
}
