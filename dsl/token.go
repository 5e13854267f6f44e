package dsl

import (
	"encoding/binary"
	"math/bits"
	"unicode"
	"unicode/utf8"
)

// A token is a kind of lexeme. The token of a word of up to eight ASCII letters,
// which every keyword but one is, is those letters in upper case, the first in the
// lowest byte. So the lexer needs no keyword table, and the parser compares integers.
type token uint64

const (
	tokEnd   token = iota
	tokFault       // see lexer.fault
	tokString
	tokNumber
	tokOpen  token = '('
	tokClose token = ')'
	tokPlus  token = '+'
	tokName  token = '@' // a word that is too long or too varied to be a keyword
)

const (
	kwAddress  token = 'A' | 'D'<<8 | 'D'<<16 | 'R'<<24 | 'E'<<32 | 'S'<<40 | 'S'<<48
	kwAllow    token = 'A' | 'L'<<8 | 'L'<<16 | 'O'<<24 | 'W'<<32
	kwAnd      token = 'A' | 'N'<<8 | 'D'<<16
	kwAt       token = 'A' | 'T'<<8
	kwClientID token = 'C' | 'L'<<8 | 'I'<<16 | 'E'<<24 | 'N'<<32 | 'T'<<40 | 'I'<<48 | 'D'<<56
	kwDefine   token = 'D' | 'E'<<8 | 'F'<<16 | 'I'<<24 | 'N'<<32 | 'E'<<40
	kwDeny     token = 'D' | 'E'<<8 | 'N'<<16 | 'Y'<<24
	kwElse     token = 'E' | 'L'<<8 | 'S'<<16 | 'E'<<24
	kwEndpoint token = 'E' | 'N'<<8 | 'D'<<16 | 'P'<<24 | 'O'<<32 | 'I'<<40 | 'N'<<48 | 'T'<<56
	kwExists   token = 'E' | 'X'<<8 | 'I'<<16 | 'S'<<24 | 'T'<<32 | 'S'<<40
	kwFilter   token = 'F' | 'I'<<8 | 'L'<<16 | 'T'<<24 | 'E'<<32 | 'R'<<40
	kwFor      token = 'F' | 'O'<<8 | 'R'<<16
	kwGet      token = 'G' | 'E'<<8 | 'T'<<16
	kwGroup    token = 'G' | 'R'<<8 | 'O'<<16 | 'U'<<24 | 'P'<<32
	kwHas      token = 'H' | 'A'<<8 | 'S'<<16
	kwIf       token = 'I' | 'F'<<8
	kwIn       token = 'I' | 'N'<<8
	kwIs       token = 'I' | 'S'<<8
	kwMatches  token = 'M' | 'A'<<8 | 'T'<<16 | 'C'<<24 | 'H'<<32 | 'E'<<40 | 'S'<<48
	kwNot      token = 'N' | 'O'<<8 | 'T'<<16
	kwOr       token = 'O' | 'R'<<8
	kwPayload  token = 'P' | 'A'<<8 | 'Y'<<16 | 'L'<<24 | 'O'<<32 | 'A'<<40 | 'D'<<48
	kwPosition token = 'P' | 'O'<<8 | 'S'<<16 | 'I'<<24 | 'T'<<32 | 'I'<<40 | 'O'<<48 | 'N'<<56
	kwPriority token = 'P' | 'R'<<8 | 'I'<<16 | 'O'<<24 | 'R'<<32 | 'I'<<40 | 'T'<<48 | 'Y'<<56
	kwRegex    token = 'R' | 'E'<<8 | 'G'<<16 | 'E'<<24 | 'X'<<32
	kwRule     token = 'R' | 'U'<<8 | 'L'<<16 | 'E'<<24
	kwStarts   token = 'S' | 'T'<<8 | 'A'<<16 | 'R'<<24 | 'T'<<32 | 'S'<<40
	kwThen     token = 'T' | 'H'<<8 | 'E'<<16 | 'N'<<24
	kwThing    token = 'T' | 'H'<<8 | 'I'<<16 | 'N'<<24 | 'G'<<32
	kwTo       token = 'T' | 'O'<<8
	kwTopic    token = 'T' | 'O'<<8 | 'P'<<16 | 'I'<<24 | 'C'<<32
	kwUser     token = 'U' | 'S'<<8 | 'E'<<16 | 'R'<<24
	kwWildcard token = 'W' | 'I'<<8 | 'L'<<16 | 'D'<<24 | 'C'<<32 | 'A'<<40 | 'R'<<48 | 'D'<<56
	kwWith     token = 'W' | 'I'<<8 | 'T'<<16 | 'H'<<24
)

// The one keyword that is too long to be its own token.
const (
	kwAttribute   token = tokName + 1<<8
	attributeWord       = "ATTRIBUTE"
)

func (t token) isWord() bool { return t >= tokName }

// String spells a keyword or a punctuation mark.
func (t token) String() string {
	if t == kwAttribute {
		return attributeWord
	}
	var b []byte
	for ; t != 0; t >>= 8 {
		b = append(b, byte(t))
	}
	return string(b)
}

// Multiplied by a byte, lanes repeats it eight times.
const (
	lanes    = 0x0101010101010101
	highBits = 0x80 * lanes
)

// load returns the first eight bytes of s, the first lowest. It copies nothing.
func load(s string) uint64 { return binary.LittleEndian.Uint64([]byte(s[:8])) }

// loadPadded is load for a string that may be shorter.
func loadPadded(s string) uint64 {
	if len(s) >= 8 {
		return load(s)
	}
	var padded [8]byte
	copy(padded[:], s)
	return binary.LittleEndian.Uint64(padded[:])
}

// leadingLetters returns the ASCII letters that w starts with, as a token, and
// their number.
func leadingLetters(w uint64) (token, int) {
	upper := w &^ (0xa0 * lanes)
	letters := (upper + (0x80-'A')*lanes) &^ (upper + (0x7f-'Z')*lanes) &^ w
	stops := ^letters & highBits
	return token(upper & ((stops&-stops)>>7 - 1)), bits.TrailingZeros64(stops) / 8
}

// leadingPlain counts the bytes that w starts with which mean nothing special in a
// string: ASCII other than controls, the quote and the backslash.
func leadingPlain(w uint64) int {
	// A subtraction sets the high bit of the first lane that it borrows from.
	stops := w | (w - ' '*lanes) | ((w ^ '"'*lanes) - lanes) | ((w ^ '\\'*lanes) - lanes)
	return bits.TrailingZeros64(stops&highBits) / 8
}

var isBlankByte = [256]bool{' ': true, '\t': true, '\n': true, '\r': true}

// isNameByte tells the ASCII characters that may continue a name.
var isNameByte = func() (is [256]bool) {
	for c := range rune(utf8.RuneSelf) {
		is[c] = unicode.IsLetter(c) || unicode.IsDigit(c) || c == '_' || c == '-' || c == '.'
	}
	return is
}()

func isNameStart(r rune) bool { return r == '_' || unicode.IsLetter(r) && isVisible(r) }

func isVisible(r rune) bool {
	return r < utf8.RuneSelf || !unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector)
}

// nameEnd returns the end of the name that continues at s[i]. Marks belong to a
// name, since many scripts write their vowels with them.
func nameEnd(s string, i int) int {
	for {
		for i < len(s) && isNameByte[s[i]] {
			i++
		}
		if i == len(s) || s[i] < utf8.RuneSelf {
			return i
		}
		r, size := utf8.DecodeRuneInString(s[i:])
		if !unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark) || !isVisible(r) {
			return i
		}
		i += size
	}
}
