// Package lottext has what the parser and the tools that copy a policy's text must agree on:
// spaces, comments and the cells of a notebook.
package lottext

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// IsSpace tells what separates words. A byte-order mark does, because joining two
// files leaves one in the middle.
func IsSpace(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' }

// StartsLineComment reports whether s starts with a comment that ends with its line.
func StartsLineComment(s string) bool {
	if after, ok := strings.CutPrefix(s, "--"); ok {
		r, _ := utf8.DecodeRuneInString(after)
		return after == "" || IsSpace(r)
	}
	return strings.HasPrefix(s, "#") || strings.HasPrefix(s, "//")
}

// LineEnd returns the offset of the first line ending in s[i:], or len(s).
func LineEnd(s string, i int) int {
	for i < len(s) && s[i] != '\n' && s[i] != '\r' {
		i++
	}
	return i
}

// SkipComments returns what follows the comments that s starts with, and the characters
// among them for which blank holds.
func SkipComments(s string, blank func(rune) bool) string {
	for {
		switch s = strings.TrimLeftFunc(s, blank); {
		case StartsLineComment(s):
			s = s[LineEnd(s, 0):]
		case strings.HasPrefix(s, "/*"):
			_, s, _ = strings.Cut(s[len("/*"):], "*/")
		default:
			return s
		}
	}
}
