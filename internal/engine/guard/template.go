package guard

import "strings"

// A template is text in which bytes that UTF-8 does not use stand for the client's names.
const (
	UserPlaceholder   = "\xfe"
	ClientPlaceholder = "\xff"
	attributeMark     = "\xfd" // before and after the attribute's name; the least of the three
)

// Placeholder returns what stands for an attribute in a template.
func Placeholder(attribute string) string { return attributeMark + attribute + attributeMark }

// cutName returns the name whose placeholder starts a template, and the rest.
func (e *Eval) cutName(template string) (name, rest string) {
	switch template[0] {
	case UserPlaceholder[0]:
		return e.Subject.User(), template[1:]
	case ClientPlaceholder[0]:
		return e.Subject.clientID(), template[1:]
	}
	end := 1 + strings.IndexByte(template[1:], attributeMark[0])
	return e.attribute(template[1:end]), template[end+1:]
}

// cutFilled reports whether text starts with a template that has the client's names
// filled in, and returns the rest. An empty name fills nothing, so an anonymous client
// gets no share of "dev-".
func (e *Eval) cutFilled(text, template string) (rest string, ok bool) {
	for template != "" {
		if b := template[0]; b < attributeMark[0] {
			if text == "" || text[0] != b {
				return "", false
			}
			text, template = text[1:], template[1:]
			continue
		}
		var name string
		if name, template = e.cutName(template); name == "" || !strings.HasPrefix(text, name) {
			return "", false
		}
		text = text[len(name):]
	}
	return text, true
}
