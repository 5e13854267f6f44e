package casefile

import (
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/located"
	"github.com/topicacl/topicacl/internal/files/suggest"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
	"github.com/topicacl/topicacl/internal/program/request"
)

// Scan calls each for the sound cases of a file, of which there must be at least one. Its
// error is a [dsl.ErrorList]. The cases may share memory with data.
func Scan(name string, data []byte, each func(Case)) error {
	f, err := located.Decode(name, data)
	if err != nil {
		return err
	}
	text := f.Text
	var errs dsl.ErrorList
	empty := true
	for start := 0; start < len(text) && len(errs) < limit.Errors; {
		end := len(text)
		if i := strings.IndexAny(text[start:], "\r\n"); i >= 0 {
			end = start + i
		}
		l := line{text: text[:end], at: start}
		if !l.atEnd() {
			at := f.Position(l.at)
			c := l.parseCase()
			if c.Position, empty = at, false; l.fault == nil {
				each(c)
			}
		}
		if l.fault != nil {
			errs = append(errs, f.ErrorAt(l.fault.Offset, l.fault.Msg))
		}
		start = end + 1
	}
	if empty && errs == nil {
		errs = append(errs, &dsl.Error{Position: dsl.Position{File: name}, Msg: "the file has no cases"})
	}
	if errs != nil {
		return errs
	}
	return nil
}

// A line is the text up to a line's end, and a place in that line. It keeps its first
// fault, and from then on is at its end.
type line struct {
	text  string
	at    int
	fault *textfile.Error
}

func (l *line) rest() string { return l.text[l.at:] }

func (l *line) failf(at int, format string, args ...any) {
	if l.fault == nil {
		l.fault = textfile.Errorf(at, format, args...)
	}
	l.at = len(l.text)
}

func isSpace(r rune) bool { return r == '\t' || unicode.Is(unicode.Zs, r) }

func (l *line) skipSpace() { l.at = len(l.text) - len(strings.TrimLeftFunc(l.rest(), isSpace)) }

// atEnd skips spaces, and reports whether nothing but a comment is left.
func (l *line) atEnd() bool {
	if l.skipSpace(); !strings.HasPrefix(l.rest(), "#") {
		return l.rest() == ""
	}
	// What an editor shows as the next line must not be lost in the comment.
	if i := strings.IndexFunc(l.rest(), textfile.IsLineSeparator); i >= 0 {
		l.failf(l.at+i, "found %s", textfile.Describe(l.rest()[i:]))
	}
	return true
}

func (l *line) parseCase() (c Case) {
	at := l.at
	word, _ := l.word()
	verdicts := []string{string(Allow), string(Deny), string(Partial), string(Invalid)}
	if c.Want = Verdict(strings.ToLower(word)); !slices.Contains(verdicts, string(c.Want)) {
		l.failf(at, "expected allow, deny, partial or invalid, found %s%s", textfile.Quote(word), suggest.Hint(word, verdicts...))
	}

	if l.atEnd() {
		l.failf(l.at, "expected an operation, as in: %s publish plant/1/temp", c.Want)
	}
	opAt := l.at
	word, _ = l.word()
	var err error
	switch c.Request.Op, err = request.ParseOp(word); {
	case err != nil:
		l.failf(opAt, "%v", err)
	case c.Want == Partial && c.Request.Op != request.Subscribe:
		l.failf(at, "only subscribe can be partial")
	case c.Request.HasTopic():
		c.Request.Topic = l.topic()
	}

	var seen []string
	for !l.atEnd() {
		seen = l.field(&c, seen)
	}
	return c
}

// topic does not look for a comment, since "#" is a filter.
func (l *line) topic() string {
	if l.skipSpace(); l.rest() == "" {
		l.failf(l.at, "expected a topic")
	} else if looksLikeField(l.rest(), reservedKeys) {
		l.failf(l.at, "expected a topic before the fields; if this is the topic, put it in double quotes")
	}
	topic, _ := l.word()
	return topic
}

// field reads a key=value into c. Seen are the keys so far that may not repeat.
func (l *line) field(c *Case, seen []string) []string {
	at := l.at
	written, _, found := strings.Cut(l.rest()[:bareLength(l.rest())], "=")
	key := strings.ToLower(written)
	switch {
	case !found && key == retainKey:
		l.failf(at, "write retain=true")
	case !found:
		word, _ := l.word()
		l.failf(at, "expected a field such as user=ana, found %s; text with spaces goes in double quotes", textfile.Quote(word))
	case !slices.Contains(keys, key):
		l.failf(at, "unknown field %s%s", textfile.Quote(written), suggest.Hint(written, keys...))
	case slices.Contains(seen, key):
		l.failf(at, "%s is given twice", key)
	default:
		l.at += len(written) + len("=")
	}

	if key == attributeKey {
		l.attribute(&c.Request, at)
		return seen
	}
	value := l.value(key, at)
	switch key {
	case tagKey:
		c.Request.Tags = append(c.Request.Tags, value)
		return seen
	case groupKey:
		c.Request.Groups = append(c.Request.Groups, value)
		return seen
	case userKey:
		c.Request.User, c.Request.EmptyUser = value, value == ""
	case clientIDKey:
		c.Request.ClientID, c.Request.EmptyClientID = value, value == ""
	case ruleKey:
		c.Rule = value
	case addressKey:
		var err error
		if c.Request.Address, err = request.ParseAddress(value); err != nil {
			l.failf(at, "%v", err)
		}
	case retainKey:
		switch c.Request.Retain = strings.EqualFold(value, "true"); {
		case !c.Request.Retain && !strings.EqualFold(value, "false"):
			l.failf(at, "retain is true or false, not %s", textfile.Quote(value))
		case c.Request.Retain && c.Request.Op != request.Publish:
			l.failf(at, "%v", request.ErrRetain)
		}
	}
	return append(seen, key)
}

// attribute reads the KEY=VALUE of a field that starts at an offset.
func (l *line) attribute(req *request.Request, at int) {
	key, quoted := l.ifQuoted()
	if !quoted {
		key, _, _ = strings.Cut(l.rest()[:bareLength(l.rest())], "=")
		l.at += len(key)
	}
	switch _, repeated := req.Attributes[key]; {
	case !strings.HasPrefix(l.rest(), "="):
		l.failf(at, `expected a key and a value, as in attribute=site=north or attribute=site="north pole"`)
	case key == "":
		l.failf(at, "%v", request.ErrEmptyKey)
	case repeated:
		l.failf(at, "the attribute %s is given twice", textfile.Quote(key))
	default:
		l.at += len("=")
	}
	if req.Attributes == nil {
		req.Attributes = map[string]string{}
	}
	req.Attributes[key] = l.value(attributeKey+"="+Word(key), at)
}

// value reads the value of a field that starts at an offset.
func (l *line) value(key string, at int) string {
	value, quoted := l.word()
	switch {
	case value == "" && key == ruleKey:
		l.failf(at, "rule needs a name")
	case value == "" && !quoted:
		l.failf(at, `%s needs a value; write %[1]s="" for an empty one`, key)
	case strings.Contains(value, ",") && !quoted:
		l.failf(at, "a value with a comma goes in double quotes; for several tags, groups or attributes, repeat the field")
	}
	return value
}

// ifQuoted reads a quoted text, if one is next.
func (l *line) ifQuoted() (text string, quoted bool) {
	r, size := utf8.DecodeRuneInString(l.rest())
	if r != '"' && !textfile.IsCurlyQuote(r) {
		return "", false
	}
	l.at += size
	return l.quoted(l.at-size, r != '"'), true
}

// word reads a bare or a quoted text, which a space or the line's end must follow.
func (l *line) word() (text string, quoted bool) {
	if text, quoted = l.ifQuoted(); !quoted {
		text = l.rest()[:bareLength(l.rest())]
		l.at += len(text)
	}
	switch r, _ := utf8.DecodeRuneInString(l.rest()); {
	case l.rest() == "" || isSpace(r):
	case quoted:
		l.failf(l.at, "expected a space after the closing quote")
	case r == '"':
		l.failf(l.at, `put the whole text in double quotes, and write a quote inside it as \"`)
	default:
		l.failf(l.at, "found %s", textfile.Describe(l.rest()))
	}
	return text, quoted
}

// quoted reads up to the closing quote, which may be curly if the opening one was.
func (l *line) quoted(opening int, curly bool) string {
	var text []byte
	for l.rest() != "" {
		switch r, size := utf8.DecodeRuneInString(l.rest()); {
		case r == '"' || curly && textfile.IsCurlyQuote(r):
			l.at += size
			return string(text)
		case r == '\\':
			value, multibyte, tail, err := strconv.UnquoteChar(l.rest(), '"')
			if err != nil {
				l.failf(l.at, `unknown escape; write a backslash as \\`)
				return ""
			}
			if l.at = len(l.text) - len(tail); multibyte {
				text = utf8.AppendRune(text, value)
			} else {
				text = append(text, byte(value))
			}
		case isHidden(r, size):
			l.failf(l.at, "found %s", textfile.Describe(l.rest()))
		default:
			text = append(text, l.rest()[:size]...)
			l.at += size
		}
	}
	l.failf(opening, "the quote is not closed")
	return ""
}

// isHidden reports whether a character must be written as an escape.
func isHidden(r rune, size int) bool {
	return r == utf8.RuneError && size == 1 || unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) ||
		textfile.IsStowaway(r) || textfile.IsLineSeparator(r)
}

// bareLength measures the text without quotes that s starts with. That cannot start
// with a single quote, which would be a habit from the shell.
func bareLength(s string) int {
	for i := 0; i < len(s); {
		r, size := utf8.DecodeRuneInString(s[i:])
		if isSpace(r) || isHidden(r, size) || r == '"' || textfile.IsCurlyQuote(r) || i == 0 && strings.ContainsRune("'‘’", r) {
			return i
		}
		i += size
	}
	return len(s)
}
