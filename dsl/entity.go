package dsl

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/topicacl/topicacl/internal/files/lottext"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
)

// otherEntities share files with rules, and are skipped.
var otherEntities = []string{"ACTION", "MODEL", "ROUTE", "CONNECTOR", "AGENT", "THEME", "THEME_VARIANT", "PANEL", "VISU", "THING"}

func isOtherEntity(word string) bool {
	return slices.ContainsFunc(otherEntities, func(e string) bool {
		return len(e) == len(word) && strings.EqualFold(e, word)
	})
}

// A skipper passes over an entity that is not a rule, up to the next line that
// starts with DEFINE. It knows no grammar, as an entity may hold Python or SQL.
// Its job is to see that no rule is lost in what it skips, and that no text which
// the author quoted or commented out becomes a rule.
type skipper struct {
	*lexer
	thing      bool     // the entity is a THING, which can carry rules of its own
	lineStart  bool     // only spaces and comments precede on this line
	quotedRule bool     // a string on this line holds DEFINE RULE
	recent     [2]token // the last two words or numbers
	recentAt   int      // offset of recent[1]
	unclosed   int      // end of the line on which a quote was found unclosed
	comment    int      // offset of a "/*" in mid-line that is still open, or 0
	long       int      // offset of a """ or ''' that is still open, or 0
}

// skipEntity skips the entity whose kind is the current token.
func (l *lexer) skipEntity() {
	s := skipper{lexer: l, thing: l.tok == kwThing}
	for l.end < len(l.src) && l.tok != tokFault {
		if l.start = l.end; s.step() {
			s.checkBoundary()
			return
		}
		if l.skipped += l.end - l.start; l.skipped > limit.SkippedBytes {
			l.failf(l.start, "the file's entities other than rules are larger than the limit of %d MiB", limit.SkippedBytes>>20)
		}
	}
	if l.tok != tokFault {
		l.next()
	}
}

// step reads one piece of the entity, and reports whether it begins the next.
func (s *skipper) step() bool {
	rest := s.src[s.start:]
	r, size := utf8.DecodeRuneInString(rest)
	s.end = s.start + size
	switch {
	case r == '\n', r == '\r':
		s.lineStart, s.quotedRule = true, false
		return false
	case lottext.IsSpace(r):
		return false
	case isNameStart(r):
		return s.word()
	case s.long != 0:
		if strings.HasPrefix(rest, s.src[s.long:s.long+3]) {
			s.long, s.end = 0, s.start+3
		}
	case s.comment != 0 && strings.HasPrefix(rest, "*/"):
		s.comment, s.end = 0, s.start+2
		return false
	case strings.HasPrefix(rest, "/*") && s.lineStart:
		s.comment = 0
		s.scanBlockComment()
		return false
	case strings.HasPrefix(rest, "/*"):
		s.comment, s.end = s.start, s.start+2
		return false
	case strings.HasPrefix(rest, `"""`), strings.HasPrefix(rest, "'''"):
		s.long, s.end = s.start, s.start+3
	case lottext.StartsLineComment(rest):
		s.scanLineComment()
		s.closeCommentIn(s.text())
		return false
	case r == '"', textfile.IsCurlyQuote(r):
		s.quoted(r != '"')
		s.closeCommentIn(s.text())
	}
	if s.comment == 0 && !utf8.ValidString(s.text()) {
		s.failf(s.start, "the text here is not UTF-8; save the file as UTF-8")
	}
	if '0' <= r && r <= '9' {
		s.end = nameEnd(s.src, s.end)
		s.remember(tokNumber)
	} else if !textfile.IsStowaway(r) {
		s.remember(tokEnd)
	}
	s.lineStart = false
	return false
}

func (s *skipper) remember(tok token) {
	s.recent, s.recentAt = [2]token{s.recent[1], tok}, s.start
}

func (s *skipper) closeCommentIn(text string) {
	if strings.Contains(text, "*/") {
		s.comment = 0
	}
}

func (s *skipper) word() bool {
	tok, n := leadingLetters(loadPadded(s.src[s.start:]))
	if s.end = nameEnd(s.src, s.start+n); s.end != s.start+n {
		tok = tokName
	}
	switch {
	case tok == kwDefine && s.lineStart && !isVariable(s.src[s.end:]):
		s.tok = kwDefine
		return true
	case tok == kwRule && s.recent[1] == kwDefine:
		s.failf(s.recentAt, "DEFINE RULE would be skipped with the entity before it; let nothing, visible or not, precede it on its line")
	case tok == kwRule && s.recent[1] == kwWith && s.thing:
		s.failf(s.recentAt, "WITH RULE inside a THING is not supported; write it as a DEFINE RULE of its own")
	case tok == kwFor && s.recent == [2]token{kwPriority, tokNumber}:
		s.failf(s.start, "this looks like a rule, but would be skipped with the entity before it; start its line with DEFINE RULE")
	}
	s.remember(tok)
	s.lineStart = false
	return false
}

// isVariable reports whether the word before s is assigned to or called.
func isVariable(s string) bool {
	s = strings.TrimLeft(s, " \t")
	return strings.HasPrefix(s, "=") || strings.HasPrefix(s, "(")
}

// quoted passes over a string if it closes on its line. A stray quote hides nothing.
func (s *skipper) quoted(curly bool) {
	if s.start < s.unclosed {
		return // Searching the line again for each quote would be quadratic.
	}
	i := s.end
	for escaped := false; i < len(s.src) && s.src[i] != '\n' && s.src[i] != '\r'; {
		r, size := utf8.DecodeRuneInString(s.src[i:])
		if i += size; !escaped && (r == '"' || curly && textfile.IsCurlyQuote(r)) {
			s.end = i
			s.quotedRule = s.quotedRule || mentionsRule(s.text())
			return
		}
		escaped = !escaped && r == '\\'
	}
	if s.unclosed = i; s.quotedRule {
		s.failf(s.start, "the quotes on this line do not pair up, so it is unclear whether its DEFINE RULE is in a string")
	}
}

// checkBoundary refuses a DEFINE that may be inside a string or a comment. A "/*"
// that nothing closes was something else, such as a file pattern in Python.
func (s *skipper) checkBoundary() {
	if s.long != 0 {
		s.failf(s.long, "it is unclear whether the next line that starts with DEFINE is inside this string")
	}
	if s.comment != 0 {
		beforeNextComment, _, _ := strings.Cut(s.src[s.start:], "/*")
		if strings.Contains(beforeNextComment, "*/") {
			s.failf(s.comment, `it is unclear whether this "/*" comments out the next DEFINE; if it should, put it on a line of its own`)
		}
	}
}

// resync moves from a fault to the next line that starts with DEFINE. That may be
// the line of the faulty token, if the entity that began at from was cut short.
func (l *lexer) resync(from int) {
	if l.start > from && strings.EqualFold(l.text(), "DEFINE") {
		l.tok = kwDefine
		return
	}
	for i := lottext.LineEnd(l.src, l.end); i < len(l.src); i = lottext.LineEnd(l.src, i) {
		i = len(l.src) - len(strings.TrimLeftFunc(l.src[i:], lottext.IsSpace))
		if tok, _ := leadingLetters(loadPadded(l.src[i:])); tok == kwDefine {
			l.end = i
			l.next()
			return
		}
	}
	l.tok, l.start, l.end = tokEnd, len(l.src), len(l.src)
}
