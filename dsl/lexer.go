package dsl

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/topicacl/topicacl/internal/files/lottext"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
)

// A lexer splits text into tokens. It holds one at a time: src[start:end].
type lexer struct {
	src        string // ends where the file or the notebook cell does
	tok        token
	start, end int
	value      string          // of a tokString
	lookalike  int             // offset in a tokString of a character that passes for another, or 0
	fault      *textfile.Error // of a tokFault
	scratch    []byte          // for removing escapes
	skipped    int             // bytes of the entities that are not rules
}

func (l *lexer) text() string { return l.src[l.start:l.end] }

// failf makes the current token a tokFault, unless it is one already. No
// production accepts that token, so the parser unwinds by itself.
func (l *lexer) failf(offset int, format string, args ...any) {
	if l.tok != tokFault {
		l.tok, l.fault = tokFault, textfile.Errorf(offset, format, args...)
	}
}

func (l *lexer) failTooLong() {
	l.failf(l.start, "the text is longer than the limit of %d bytes", limit.TopicBytes)
}

// next moves to the next token. Most are keywords, which take the short way.
func (l *lexer) next() {
	src, i := l.src, l.end
	for i < len(src) && isBlankByte[src[i]] {
		i++
	}
	if len(src)-i > 8 {
		window := src[i : i+9]
		if tok, n := leadingLetters(load(window)); n > 0 && window[n] <= ' ' {
			l.tok, l.start, l.end = tok, i, i+n
			return
		}
	}
	l.tok, l.start = tokEnd, i
	for !l.scan() {
		l.start = l.end
	}
}

// scan reads what begins at l.start, and reports whether that is a token rather
// than a space or a comment.
func (l *lexer) scan() bool {
	if l.start == len(l.src) {
		l.tok, l.end = tokEnd, l.start
		return true
	}
	rest := l.src[l.start:]
	r, size := rune(rest[0]), 1
	if r >= utf8.RuneSelf {
		r, size = utf8.DecodeRuneInString(rest)
	}
	l.end = l.start + size
	switch {
	case r == '"', textfile.IsCurlyQuote(r):
		l.scanString(r != '"')
	case '0' <= r && r <= '9':
		l.tok, l.end = tokNumber, nameEnd(l.src, l.end)
	case isNameStart(r):
		l.scanWord()
	case r == '(', r == ')', r == '+':
		l.tok = token(r)
	case lottext.IsSpace(r):
		return false
	case lottext.StartsLineComment(rest):
		l.scanLineComment()
		return l.tok == tokFault
	case strings.HasPrefix(rest, "/*"):
		l.scanBlockComment()
		return l.tok == tokFault
	case strings.HasPrefix(rest, "--"):
		l.failf(l.start, `a comment needs a space after "--"`)
	case strings.HasPrefix(rest, "*/"):
		l.failf(l.start, `"*/" closes no comment`)
	case r == '-' && len(rest) > 1 && '0' <= rest[1] && rest[1] <= '9':
		l.tok, l.end = tokNumber, nameEnd(l.src, l.end)
	default:
		l.failf(l.start, "unexpected character: %s", textfile.Describe(rest))
	}
	return true
}

func (l *lexer) scanWord() {
	tok, n := leadingLetters(loadPadded(l.src[l.start:]))
	if l.end = nameEnd(l.src, l.start+n); l.end != l.start+n {
		if tok = tokName; l.end-l.start == len(attributeWord) && strings.EqualFold(l.text(), attributeWord) {
			tok = kwAttribute
		}
	}
	l.tok = tok
	// Blame the character that split a word, not the half before it.
	if l.end < len(l.src) && l.src[l.end] >= utf8.RuneSelf {
		if r, _ := utf8.DecodeRuneInString(l.src[l.end:]); !lottext.IsSpace(r) && !textfile.IsCurlyQuote(r) {
			l.failf(l.end, "unexpected character: %s", textfile.Describe(l.src[l.end:]))
		}
	}
}

// scanString reads a string whose opening quote ends at l.end.
func (l *lexer) scanString(curly bool) {
	i := l.end
	for ; len(l.src)-i >= 8; i += 8 {
		if n := leadingPlain(load(l.src[i:])); n < 8 {
			i += n
			break
		}
	}
	l.lookalike = 0
	if i < len(l.src) && l.src[i] == '"' {
		l.tok, l.value, l.end = tokString, l.src[l.end:i], i+1
		return
	}
	l.scanRichString(curly)
}

// scanRichString reads a string that has escapes or more than printable ASCII.
// After a curly quote any double quote closes it. After a straight one only a
// straight one does, so that a name can hold curly quotes.
func (l *lexer) scanRichString(curly bool) {
	isQuote := func(r rune) bool { return r == '"' || curly && textfile.IsCurlyQuote(r) }
	unescaped := l.scratch[:0]
	var firstCurly rune
	from := l.end
	for i := from; i < len(l.src) && l.src[i] != '\n' && l.src[i] != '\r'; {
		r, size := utf8.DecodeRuneInString(l.src[i:])
		switch {
		case len(unescaped)+i-from > limit.TopicBytes: // before it is all copied
			l.failTooLong()
			return
		case isQuote(r):
			l.tok, l.value, l.end = tokString, l.src[from:i], i+size
			if len(unescaped) > 0 {
				unescaped = append(unescaped, l.value...)
				l.value, l.scratch = string(unescaped), unescaped
			}
			return
		case r == '\\':
			if next, n := utf8.DecodeRuneInString(l.src[i+1:]); next == '\\' || isQuote(next) {
				if next != '\\' {
					next = '"'
				}
				unescaped = append(append(unescaped, l.src[from:i]...), byte(next))
				size += n
				from = i + size
			}
		case r == '“' && firstCurly == '”': // "ana” OR USER IS “bob"
			l.failf(i, "straight and curly quotes are mixed, so it is unclear where the string ends")
			return
		case textfile.IsCurlyQuote(r) && firstCurly == 0:
			firstCurly = r
		case r == utf8.RuneError && size == 1, textfile.IsStowaway(r):
			l.failf(i, "the string holds %s", textfile.Describe(l.src[i:]))
			return
		case r >= utf8.RuneSelf && unicode.IsSpace(r), isAccent(r):
			l.lookalike = i
		}
		i += size
	}
	if firstCurly != 0 {
		l.failf(l.start, "the string opens with a straight quote, which a curly quote does not close")
	}
	l.failf(l.start, "the string is not closed on its line")
}

// isAccent tells the marks that macOS, for one, splits off letters such as "é".
func isAccent(r rune) bool { return '\u0300' <= r && r <= '\u036f' }

// scanLineComment reads a comment up to the end of its line. It refuses one with
// text that an editor shows on a line of its own, or that another file began with.
func (l *lexer) scanLineComment() {
	l.end = lottext.LineEnd(l.src, l.start)
	for i, r := range strings.TrimRightFunc(l.text(), lottext.IsSpace) {
		if textfile.IsLineSeparator(r) || r == '\ufeff' {
			l.failf(l.start+i, "it is unclear whether the comment ends at %s; use an ordinary line break",
				textfile.Describe(l.src[l.start+i:]))
			return
		}
	}
}

// scanBlockComment reads a /* */ comment. Rules may be commented out, but not by
// a comment whose own end was forgotten and which runs on to the next one's.
func (l *lexer) scanBlockComment() {
	body, _, closed := strings.Cut(l.src[l.start+len("/*"):], "*/")
	if !closed {
		l.end = len(l.src)
		l.failf(l.start, `the comment is not closed with "*/"`)
		return
	}
	l.end = l.start + len("/*") + len(body) + len("*/")
	if i := strings.LastIndex(l.text()[:len(l.text())-1], "/*"); i > 0 && mentionsRule(l.text()[:i]) {
		l.failf(l.start, `the comment runs over a rule and into another "/*"; close it, or comment the rule out with "//"`)
	}
	// Direction controls reach to the end of the line, and can make a comment
	// look like the rule after it.
	lastLine := body[strings.LastIndexAny(body, "\r\n")+1:]
	if i := strings.IndexFunc(lastLine, reordersText); i >= 0 {
		l.failf(l.end-len("*/")-len(lastLine)+i, "the comment holds %s", textfile.Describe(lastLine[i:]))
	}
}

func reordersText(r rune) bool {
	return '\u202a' <= r && r <= '\u202e' || '\u2066' <= r && r <= '\u2069'
}

// mentionsRule reports whether the words DEFINE RULE occur in s.
func mentionsRule(s string) bool {
	afterDefine := false
	for s != "" {
		s = strings.TrimLeftFunc(s, lottext.IsSpace)
		tok, n := leadingLetters(loadPadded(s))
		if afterDefine && tok == kwRule {
			return true
		}
		afterDefine, s = tok == kwDefine, s[min(max(n, 1), len(s)):]
	}
	return false
}
