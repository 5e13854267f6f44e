package textfile

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A Place is a line and a column in characters, both counted from 1. A line
// ends with LF, CRLF or CR.
type Place struct{ Line, Column int }

// Locate returns the place of a byte offset. To locate many, use an [Index].
func Locate(text string, offset int) Place {
	return Place{1, 1}.advance(text, 0, offset)
}

// advance moves p, the place of text[from], to text[to].
func (p Place) advance(text string, from, to int) Place {
	s := text[from:to]
	if strings.HasPrefix(text[to:], "\n") {
		s = strings.TrimSuffix(s, "\r") // The LF will count for both.
	}
	p.Line += strings.Count(s, "\n") + strings.Count(s, "\r") - strings.Count(s, "\r\n")
	if i := strings.LastIndexAny(s, "\r\n"); i >= 0 {
		p.Column, s = 1, s[i+1:]
	}
	for i := range len(s) {
		if utf8.RuneStart(s[i]) {
			p.Column++
		}
	}
	return p
}

// An Index locates offsets in constant time. It marks bytes rather than lines,
// so that neither one huge line nor a flood of empty ones makes it costly.
type Index struct {
	text  string
	marks []Place // of every stride'th byte
}

const stride = 1024

// NewIndex indexes text.
func NewIndex(text string) *Index {
	marks := make([]Place, len(text)/stride+1)
	marks[0] = Place{1, 1}
	for i := 1; i < len(marks); i++ {
		marks[i] = marks[i-1].advance(text, (i-1)*stride, i*stride)
	}
	return &Index{text, marks}
}

// Locate returns the place of a byte offset.
func (x *Index) Locate(offset int) Place {
	i := offset / stride
	return x.marks[i].advance(x.text, i*stride, offset)
}

// Excerpt returns two lines that are safe to print: the line of text that holds
// offset, clipped if it is long, and a caret under that place. For a blank line
// it returns "".
func Excerpt(text string, offset int) string {
	const reach = 100 // bytes on each side
	from, to := max(offset-reach, 0), min(offset+reach, len(text))
	before, after := text[from:offset], text[offset:to]
	if i := strings.LastIndexAny(before, "\r\n"); i >= 0 {
		before = before[i+1:]
	} else if from > 0 {
		before = "..." + strings.ToValidUTF8(before, "")
	}
	if i := strings.IndexAny(after, "\r\n"); i >= 0 {
		after = after[:i]
	} else if to < len(text) {
		after = strings.ToValidUTF8(after, "") + "..."
	}
	before, after = Printable(before), Printable(after)
	line := strings.TrimRight(before+after, " ")
	if line == "" {
		return ""
	}
	return line + "\n" + strings.Repeat(" ", width(before)) + "^"
}

// width estimates the terminal columns that s takes.
func width(s string) int {
	n := 0
	for _, r := range s {
		switch {
		case unicode.Is(unicode.Mn, r):
		case unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Hangul):
			n += 2
		default:
			n++
		}
	}
	return n
}

// Printable spells out whatever in s a terminal would hide or act on.
func Printable(s string) string {
	var b strings.Builder
	for s != "" {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case r == utf8.RuneError && size == 1:
			fmt.Fprintf(&b, "<%02X>", s[0])
		case r == '\t':
			b.WriteString("    ")
		case !unicode.IsGraphic(r):
			fmt.Fprintf(&b, "<%U>", r)
		default:
			b.WriteRune(r)
		}
		s = s[size:]
	}
	return b.String()
}

// Quote quotes the start of a user's text for a message.
func Quote(s string) string {
	const most = 60
	if len(s) > most {
		return strconv.Quote(strings.ToValidUTF8(s[:most], "")) + "..."
	}
	return strconv.Quote(s)
}

// Describe names the first character of s, which is not empty, for a message
// that says it is out of place.
func Describe(s string) string {
	r, size := utf8.DecodeRuneInString(s)
	switch {
	case r == utf8.RuneError && size == 1:
		return fmt.Sprintf("byte 0x%02X, which is not UTF-8; save the file as UTF-8", s[0])
	case r == '\ufeff':
		return "a byte-order mark (U+FEFF)"
	case r == '\u00a0', r == '\u202f':
		return fmt.Sprintf("a no-break space (%U)", r)
	case IsCurlyQuote(r), r == '‘', r == '’':
		return fmt.Sprintf(`a curly quote (%c); use straight double quotes (")`, r)
	case r == '\'':
		return `a single quote; use double quotes (")`
	case r == '–', r == '—', r == '‑':
		return fmt.Sprintf("a typographic dash (%U); type plain hyphens", r)
	case IsLineSeparator(r):
		return fmt.Sprintf("an unusual line separator (%U)", r)
	case unicode.Is(unicode.Zs, r):
		return fmt.Sprintf("a space (%U)", r)
	case unicode.Is(unicode.Bidi_Control, r):
		return fmt.Sprintf("an invisible text-direction control (%U)", r)
	case unicode.IsControl(r):
		return fmt.Sprintf("a control character (%U)", r)
	case !unicode.IsPrint(r), unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector):
		return fmt.Sprintf("an invisible character (%U)", r)
	}
	return strconv.Quote(string(r))
}

// IsCurlyQuote reports whether r is what a word processor makes of a double quote.
func IsCurlyQuote(r rune) bool { return '“' <= r && r <= '‟' }

// IsLineSeparator reports whether r, though neither CR nor LF, starts a new line
// in some editors.
func IsLineSeparator(r rune) bool {
	return r == '\v' || r == '\f' || r == '\u0085' || r == '\u2028' || r == '\u2029'
}

// IsStowaway reports whether r is an invisible character that copying and
// pasting leaves in a name, where it makes two names that look alike differ.
// The joiners are not: Persian, Indic scripts and emoji are spelled with them.
func IsStowaway(r rune) bool {
	if ' ' <= r && r < utf8.RuneSelf {
		return false
	}
	switch r {
	case '\u00ad', '\u200b', '\u2060', '\ufeff':
		return true
	}
	return IsLineSeparator(r) || unicode.Is(unicode.Bidi_Control, r)
}
