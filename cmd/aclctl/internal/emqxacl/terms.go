package emqxacl

import (
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/topicacl/topicacl/internal/files/textfile"
)

// A term is an Erlang term of one of the kinds that rules are made of.
type term struct {
	kind    kind
	at, end int
	// text is an atom's name, an integer's digits, a string's characters in UTF-8,
	// or a binary's bytes.
	text  string
	items []term
}

type kind uint8

const (
	atomTerm kind = iota + 1
	integerTerm
	stringTerm
	binaryTerm
	listTerm
	tupleTerm
)

func (t term) is(atom string) bool { return t.kind == atomTerm && t.text == atom }

// tag returns the atom that starts a tuple of n items, or "" for any other term.
func (t term) tag(n int) string {
	if t.kind == tupleTerm && len(t.items) == n && t.items[0].kind == atomTerm {
		return t.items[0].text
	}
	return ""
}

// A scanner reads terms as Erlang's file:consult does, but refuses the notations that
// no rule needs. The first fault sticks, and moves it to the end of the text.
type scanner struct {
	text   string
	pos    int
	latin1 bool
	fault  *textfile.Error
}

// codingComment finds the first comment, in the first two lines, that declares an encoding, and
// captures that if it is Latin-1.
var codingComment = regexp.MustCompile(`\A(?:.*\n)??[^%\n]*%.*?coding *[:=] *((?i:latin-1)\b)?`)

// scan returns the terms of a file, each of which ends past its full stop.
func scan(text string) ([]term, *textfile.Error) {
	coding := codingComment.FindStringSubmatch(text)
	s := scanner{text: text, latin1: coding != nil && coding[1] != ""}
	var terms []term
	for s.skipBlanks(); s.pos < len(text); s.skipBlanks() {
		t := s.term(0)
		if !s.accept(".") {
			s.failf(t.end, "expected a full stop after the rule")
		} else if r, _ := s.peek(); s.pos < len(text) && r != '%' && !isBlank(r) {
			s.failf(s.pos, "a space or a new line must follow the full stop")
		}
		t.end = s.pos
		terms = append(terms, t)
	}
	return terms, s.fault
}

func (s *scanner) failf(at int, format string, args ...any) {
	if s.fault == nil {
		s.fault = textfile.Errorf(at, format, args...)
	}
	s.pos = len(s.text)
}

func (s *scanner) expected(what string) {
	rest := s.text[s.pos:]
	r, _ := s.peek()
	switch {
	case rest == "":
		s.failf(s.pos, "expected %s, found the end of the file", what)
	case r == '#' || strings.HasPrefix(rest, "//"):
		s.failf(s.pos, `a comment starts with "%%" in this file, and EMQX refuses any other kind`)
	case textfile.IsCurlyQuote(r):
		s.failf(s.pos, "a string needs straight double quotes")
	case 'A' <= r && r <= 'Z':
		s.failf(s.pos, "expected %s; words are in lower case, and names in double quotes", what)
	default:
		s.failf(s.pos, "expected %s, found %s", what, textfile.Describe(rest))
	}
}

// peek returns the next character and its size, which is 0 at the end.
func (s *scanner) peek() (rune, int) {
	if s.latin1 && s.pos < len(s.text) {
		return rune(s.text[s.pos]), 1
	}
	return utf8.DecodeRuneInString(s.text[s.pos:])
}

func isBlank(r rune) bool { return r <= ' ' || 0x80 <= r && r <= 0xa0 }

func (s *scanner) skipBlanks() {
	for s.pos < len(s.text) {
		switch r, size := s.peek(); {
		case isBlank(r):
			s.pos += size
		case r == '%':
			comment, _, _ := strings.Cut(s.text[s.pos:], "\n")
			if i := strings.IndexByte(strings.TrimRight(comment, "\r"), '\r'); i >= 0 {
				s.failf(s.pos+i, "a comment ends with a lone CR, which EMQX does not take for a line ending")
				return
			}
			s.pos += len(comment)
		default:
			return
		}
	}
}

// at moves to the next token, and reports whether it starts with prefix.
func (s *scanner) at(prefix string) bool {
	s.skipBlanks()
	return strings.HasPrefix(s.text[s.pos:], prefix)
}

func (s *scanner) accept(token string) bool {
	found := s.at(token)
	if found {
		s.pos += len(token)
	}
	return found
}

// run reads up to most bytes that are in the set.
func (s *scanner) run(set string, most int) string {
	start := s.pos
	for s.pos < len(s.text) && s.pos-start < most && strings.IndexByte(set, s.text[s.pos]) >= 0 {
		s.pos++
	}
	return s.text[start:s.pos]
}

const (
	digits    = "0123456789"
	hexDigits = digits + "abcdefABCDEF"
	letters   = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
)

func (s *scanner) term(depth int) term {
	s.skipBlanks()
	t := term{at: s.pos}
	item := func() { t.items = append(t.items, s.term(depth+1)) }
	switch r, _ := s.peek(); {
	case depth > maxDepth:
		s.failf(s.pos, "brackets are nested deeper than the limit of %d", maxDepth)
	case s.accept("{"):
		t.kind = tupleTerm
		s.sequence("}", item)
	case s.accept("["):
		t.kind = listTerm
		s.sequence("]", item)
	case s.accept("<<"):
		var data []byte
		s.sequence(">>", func() { data = s.segment(data) })
		t.kind, t.text = binaryTerm, string(data)
	case r == '"':
		t.kind, t.text = stringTerm, s.strings()
	case r == '\'':
		t.kind, t.text = atomTerm, s.quoted()
	case 'a' <= r && r <= 'z':
		t.kind, t.text = atomTerm, s.run(letters+digits+"_@", len(s.text))
	case '0' <= r && r <= '9':
		t.kind, t.text = integerTerm, s.run(digits, len(s.text))
	case r == '~':
		s.failf(s.pos, "sigils are not read; write a plain string")
	default:
		s.expected("a word, a string, a list or a tuple")
	}
	t.end = s.pos
	return t
}

// sequence reads items with commas between them, and the closing bracket.
func (s *scanner) sequence(closer string, item func()) {
	if s.accept(closer) {
		return
	}
	for item(); s.accept(","); {
		item()
	}
	if !s.accept(closer) {
		s.expected(`"," or "` + closer + `"`)
	}
}

// segment appends a part of a binary. Without /utf8, Erlang keeps the low byte of each character.
func (s *scanner) segment(data []byte) []byte {
	if !s.at(`"`) {
		s.expected("a string in the binary")
		return data
	}
	text := s.strings()
	if !s.accept("/") {
		return append(data, lowBytes(text)...)
	}
	if !s.accept("utf8") {
		s.expected("utf8")
	}
	return append(data, text...)
}

func lowBytes(text string) string {
	low := make([]byte, 0, len(text))
	for _, r := range text {
		low = append(low, byte(r))
	}
	return string(low)
}

// strings reads a string and those that follow it, which are one.
func (s *scanner) strings() string {
	var text strings.Builder
	for s.at(`"`) {
		if s.at(`"""`) {
			s.failf(s.pos, "triple-quoted strings are not read, since Erlang's versions differ on them; write a plain string")
			break
		}
		text.WriteString(s.quoted())
	}
	return text.String()
}

// quoted reads a string or an atom from its opening quote.
func (s *scanner) quoted() string {
	start, quote := s.pos, rune(s.text[s.pos])
	s.pos++
	var text []byte
	for s.pos < len(s.text) {
		r := s.char()
		switch r {
		case quote:
			return string(text)
		case '\n':
			s.pos = len(s.text) // Erlang would go on, but no name or topic of a policy can.
		case '\\':
			r = s.escape()
		}
		text = utf8.AppendRune(text, r)
	}
	s.failf(start, "the quote is not closed on its line")
	return ""
}

func (s *scanner) char() rune {
	r, size := s.peek()
	if r == utf8.RuneError && size == 1 {
		s.failf(s.pos, "the text is not UTF-8; save the file as UTF-8")
		return r
	}
	s.pos += size
	return r
}

var escapes = map[rune]rune{'b': '\b', 'd': 0x7f, 'e': 0x1b, 'f': '\f', 'n': '\n', 'r': '\r', 's': ' ', 't': '\t', 'v': '\v'}

// escape reads what follows a backslash. One that Erlang does not know is dropped.
func (s *scanner) escape() rune {
	start := s.pos - 1
	number := func(text string, base int, wellFormed bool) rune {
		n, err := strconv.ParseInt(text, base, 32)
		if err != nil || !wellFormed || !utf8.ValidRune(rune(n)) {
			s.failf(start, `this escape is no character; write one such as \x41 or \x{20AC}`)
		}
		return rune(n)
	}
	if octal := s.run("01234567", 3); octal != "" {
		return number(octal, 8, true)
	}
	switch r := s.char(); {
	case r == '^':
		if letter := s.run(letters, 1); letter != "" {
			return rune(letter[0] & 31)
		}
		s.failf(start, `a letter must follow \^; for a backslash, write \\`)
		return r
	case r == 'x' && s.run("{", 1) != "":
		return number(s.run(hexDigits, len(s.text)), 16, s.run("}", 1) != "")
	case r == 'x':
		hex := s.run(hexDigits, 2)
		return number(hex, 16, len(hex) == 2)
	case escapes[r] != 0:
		return escapes[r]
	default:
		return r
	}
}
