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

// fills reports whether text is a template with the client's names filled in or, unless
// whole is set, starts with that. An empty name fills nothing, so an anonymous client gets
// no share of "dev-".
func (e *Eval) fills(text, template string, whole bool) bool {
	for i := 0; i < len(template); i++ {
		var piece string
		switch b := template[i]; { // The usual names are spared a call.
		case b == UserPlaceholder[0]:
			piece = e.Subject.User()
		case b == ClientPlaceholder[0]:
			piece = e.Subject.clientID()
		case b == attributeMark[0]:
			var rest string
			piece, rest = e.cutName(template[i:])
			i = len(template) - len(rest) - 1
		case text != "" && text[0] == b:
			text = text[1:]
			continue
		}
		if whole && i == len(template)-1 { // as it is in most tests
			return piece != "" && piece == text
		}
		if piece == "" || !strings.HasPrefix(text, piece) {
			return false
		}
		text = text[len(piece):]
	}
	return text == "" || !whole
}
