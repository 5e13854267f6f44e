// Package strictjson reads JSON without the guesses of encoding/json, each of
// which can lose or change a grant: that package lets a repeated key win, matches
// keys in any case, takes null for any type and turns broken text into U+FFFD.
package strictjson

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/topicacl/topicacl/internal/files/suggest"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
)

// A Reader reads one JSON value, whose shape the caller knows. The first fault
// sticks: later reads return zero values, and [Reader.Close] reports it.
// The strings that it returns may share memory with its text.
type Reader struct {
	text  string
	off   int
	depth int
	err   *textfile.Error
}

// NewReader returns a Reader of text.
func NewReader(text string) *Reader { return &Reader{text: text} }

// Close returns the first fault. Text after the value is one.
func (r *Reader) Close() *textfile.Error {
	if r.Offset() < len(r.text) {
		r.unexpected("nothing after the JSON value")
	}
	return r.err
}

// Failf records a fault at offset, unless there is one already.
func (r *Reader) Failf(offset int, format string, args ...any) {
	if r.err == nil {
		r.err = textfile.Errorf(offset, format, args...)
	}
	r.off = len(r.text)
}

// Failed reports whether there has been a fault.
func (r *Reader) Failed() bool { return r.err != nil }

// UnknownKey records that key, at offset, is none of the known ones.
func (r *Reader) UnknownKey(offset int, key string, known ...string) {
	hint := suggest.Hint(key, known...)
	if hint == "" {
		hint = "; the keys here are " + strings.Join(known, ", ")
	}
	r.Failf(offset, "unknown key %s%s", textfile.Quote(key), hint)
}

// Offset returns the offset of the next value.
func (r *Reader) Offset() int {
	for ; r.off < len(r.text); r.off++ {
		if c := r.text[r.off]; c != ' ' && c != '\n' && c != '\r' && c != '\t' {
			break
		}
	}
	return r.off
}

// End returns the offset just past the string that has just been read.
func (r *Reader) End() int { return r.off }

func (r *Reader) rest() string { return r.text[r.Offset():] }

func (r *Reader) next(punctuation byte) bool {
	return r.Offset() < len(r.text) && r.text[r.off] == punctuation
}

func (r *Reader) accept(punctuation byte) bool {
	found := r.next(punctuation)
	if found {
		r.off++
	}
	return found
}

func (r *Reader) unexpected(want string) {
	var found string
	switch rest, word := r.rest(), r.bareWord(); {
	case rest == "":
		found = "the end of the text"
	case rest[0] == '"':
		found = "a string"
	case rest[0] == '[':
		found = "a list"
	case rest[0] == '{':
		found = "an object"
	case rest[0] == '/', rest[0] == '#':
		found = "a comment, which JSON does not allow"
	case word != "":
		found = word[:min(len(word), 40)]
	default:
		found = textfile.Describe(rest)
	}
	r.Failf(r.off, "expected %s, found %s", want, found)
}

// bareWord returns what may be a number, true, false or null, without reading it.
func (r *Reader) bareWord() string {
	rest := r.rest()
	for i := range len(rest) {
		if c := rest[i]; c != '+' && c != '-' && c != '.' && c-'0' > 9 && (c|0x20)-'a' > 'z'-'a' {
			return rest[:i]
		}
	}
	return rest
}

// word reads a bare word if it is next, and reports whether it was.
func (r *Reader) word(word string) bool {
	found := r.next(word[0]) && r.bareWord() == word
	if found {
		r.off += len(word)
	}
	return found
}

// Object reads an object, calling member with each key and its offset to read the
// value. A repeated key is a fault.
func (r *Reader) Object(member func(key string, offset int)) {
	var seen keys
	r.Members(func(key string, offset int) {
		if !seen.add(key) {
			r.RepeatedKey(offset, key)
		}
		member(key, offset)
	})
}

// keys is a set that needs no map for an object of usual size.
type keys struct {
	first [12]string
	n     int
	rest  map[string]bool
}

// add reports whether the key is new.
func (k *keys) add(key string) bool {
	switch {
	case slices.Contains(k.first[:k.n], key) || k.rest != nil && k.rest[key]:
		return false
	case k.n < len(k.first):
		k.first[k.n] = key
		k.n++
	case k.rest == nil:
		k.rest = map[string]bool{key: true}
	default:
		k.rest[key] = true
	}
	return true
}

// RepeatedKey records that key, at offset, has been in its object before.
func (r *Reader) RepeatedKey(offset int, key string) {
	r.Failf(offset, "the key %s is repeated", textfile.Quote(key))
}

// Members is [Reader.Object] for a caller that keeps the keys anyway, and so can
// find a repeated one itself.
func (r *Reader) Members(member func(key string, offset int)) {
	r.sequence("an object", '{', '}', func() {
		offset := r.Offset()
		key := r.Text()
		if !r.accept(':') {
			r.unexpected(`":"`)
			return
		}
		member(key, offset)
	})
}

// List reads an array, calling element to read each value.
func (r *Reader) List(element func()) { r.sequence("a list", '[', ']', element) }

func (r *Reader) sequence(what string, opener, closer byte, item func()) {
	if !r.accept(opener) {
		r.unexpected(what)
		return
	}
	if r.accept(closer) {
		return
	}
	if r.depth++; r.depth > limit.Nesting {
		r.Failf(r.off, "JSON is nested more than %d deep", limit.Nesting)
	}
	for r.err == nil {
		item()
		switch comma := r.Offset(); {
		case r.accept(closer):
			r.depth--
			return
		case !r.accept(','):
			r.unexpected(`"," or "` + string(closer) + `"`)
		case r.next(closer):
			r.Failf(comma, "JSON allows no comma before %q", string(closer))
		}
	}
}

// Null reads a null if one is next, and reports whether it was.
func (r *Reader) Null() bool { return r.word("null") }

// IsText reports whether a string is next.
func (r *Reader) IsText() bool { return r.next('"') }

// Bool reads true or false.
func (r *Reader) Bool() bool {
	value := r.word("true")
	if !value && !r.word("false") {
		r.unexpected("true or false, without quotes")
	}
	return value
}

// Int reads a whole number.
func (r *Reader) Int() int {
	word := r.bareWord()
	n, err := strconv.Atoi(word)
	if err != nil || strconv.Itoa(n) != word {
		r.unexpected("a whole number")
		return 0
	}
	r.off += len(word)
	return n
}

// Skip reads any value.
func (r *Reader) Skip() {
	switch word := r.bareWord(); {
	case r.next('{'):
		r.Object(func(string, int) { r.Skip() })
	case r.next('['):
		r.List(r.Skip)
	case r.IsText():
		r.RawText()
	case json.Valid([]byte(word)):
		r.off += len(word)
	default:
		r.unexpected("a JSON value")
	}
}

// Text reads a string that is valid Unicode.
func (r *Reader) Text() string { return r.quoted(true) }

// RawText reads a string, and leaves broken text broken: stray bytes stay, and
// half a surrogate pair becomes a byte that is not UTF-8.
func (r *Reader) RawText() string { return r.quoted(false) }

func (r *Reader) quoted(valid bool) string {
	open := r.Offset()
	if !r.accept('"') {
		r.unexpected("a string")
		return ""
	}
	var unescaped []byte
	for from := r.off; r.skipPlain(); {
		switch c, size := utf8.DecodeRuneInString(r.text[r.off:]); {
		case c == '"':
			tail := r.text[from:r.off]
			r.off++
			if unescaped == nil {
				return tail
			}
			return string(append(unescaped, tail...))
		case c == '\\':
			if unescaped == nil {
				unescaped = make([]byte, 0, r.off-from+stringLen(r.text[r.off:]))
			}
			unescaped = append(unescaped, r.text[from:r.off]...)
			unescaped = r.escape(unescaped, valid)
			from = r.off
		case c == '\n', c == '\r':
			r.off = len(r.text)
		case c < ' ', valid && c == utf8.RuneError && size == 1:
			r.Failf(r.off, "a string holds %s", textfile.Describe(r.text[r.off:]))
		default:
			r.off += size
		}
	}
	r.Failf(open, "the string is not closed with a straight quote on its line")
	return ""
}

// skipPlain passes over the ASCII that stands for itself in a string, and reports whether
// anything follows.
func (r *Reader) skipPlain() bool {
	text, i := r.text, r.off
	for i < len(text) && text[i]-' ' < utf8.RuneSelf-' ' && text[i] != '"' && text[i] != '\\' {
		i++
	}
	r.off = i
	return i < len(text)
}

// stringLen returns the offset of the first quote in s that is not escaped, or
// len(s). Without escapes, the text before it is no longer.
func stringLen(s string) int {
	i := 0
	for ; i < len(s) && s[i] != '"'; i++ {
		if s[i] == '\\' {
			i++
		}
	}
	return min(i, len(s))
}

// escape reads a backslash escape and appends its meaning to b.
func (r *Reader) escape(b []byte, valid bool) []byte {
	start := r.off
	if start+1 < len(r.text) {
		if i := strings.IndexByte(`"\/bfnrt`, r.text[start+1]); i >= 0 {
			r.off += 2
			return append(b, "\"\\/\b\f\n\r\t"[i])
		}
	}
	c, ok := r.codeUnit()
	if !ok {
		r.Failf(start, `invalid escape; JSON writes a backslash as \\`)
		return b
	}
	if utf16.IsSurrogate(c) {
		next := r.off
		low, _ := r.codeUnit()
		if c = utf16.DecodeRune(c, low); c == utf8.RuneError {
			if r.off = next; valid {
				r.Failf(start, "%s is half of a surrogate pair, not a character", r.text[start:next])
			}
			return append(b, 0xff)
		}
	}
	return utf8.AppendRune(b, c)
}

// codeUnit reads \uXXXX, if that is next.
func (r *Reader) codeUnit() (rune, bool) {
	hex, ok := strings.CutPrefix(r.text[r.off:], `\u`)
	if !ok || len(hex) < 4 {
		return 0, false
	}
	n, err := strconv.ParseUint(hex[:4], 16, 16)
	if err != nil {
		return 0, false
	}
	r.off += len(`\uXXXX`)
	return rune(n), true
}
