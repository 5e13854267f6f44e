// Package topic checks MQTT topic names and filters and splits them into levels.
package topic

import (
	"strings"

	"github.com/topicacl/topicacl/internal/limit"
)

// Levels is a topic name or a filter with the places of its levels. Set Text,
// then call [Levels.SplitName] or [Levels.SplitFilter]. (Passing the text to
// those would move it to the heap.)
type Levels struct {
	Text string

	// Free has bit i set if level i is a "+" or lies under the "#".
	Free uint64
	// Count is the number of levels, not counting a final "#". It stops at
	// limit.Levels+1, since no rule can tell deeper topics apart.
	Count uint8
	// Open says that a final "#" follows the counted levels.
	Open bool

	start offsets
}

// offsets holds where each level starts, and then where one more would. That
// last offset wraps to 0 for the longest topic, and subtracting 1 wraps it back.
// The spare entries let the vector scan write eight at a time.
type offsets [limit.Levels + 8]uint16

// Span returns levels from to upto-1, counted from 0, with the slashes between
// them. It needs from < upto <= min(l.Count, limit.Levels).
func (l *Levels) Span(from, upto uint8) string {
	return l.Text[l.start[from] : l.start[upto]-1]
}

// LastByte returns the last byte of the text that Span would return. For empty
// text that is a slash.
func (l *Levels) LastByte(upto uint8) byte {
	if at := uint(l.start[upto] - 2); at < uint(len(l.Text)) {
		return l.Text[at]
	}
	return '/'
}

// HasPlus reports whether a "+" is among the levels that a rule can see.
func (l *Levels) HasPlus() bool { return l.Free&(1<<l.Count-1) != 0 }

// Start returns the offset of a level that Span can return.
func (l *Levels) Start(level uint8) int { return int(l.start[level]) }

// Tail returns the levels past limit.Levels, of which there must be some, without
// a final "#".
func (l *Levels) Tail() string { return strings.TrimSuffix(l.Text, "/#")[l.start[limit.Levels]:] }

// SplitName splits l.Text and reports whether it is a valid topic name.
func (l *Levels) SplitName() bool { return l.Text != "" && l.split(l.Text) == 0 }

// SplitFilter splits l.Text and reports whether it is a valid filter.
func (l *Levels) SplitFilter() bool {
	if l.Text == "" || len(l.Text) > limit.TopicBytes {
		return false
	}
	if l.Text == "#" {
		l.Open, l.Free = true, ^uint64(0)
		return true
	}
	var text string
	text, l.Open = strings.CutSuffix(l.Text, "/#")
	found := l.split(text)
	if l.Open {
		l.Free = ^uint64(0) << l.Count
	}
	return found == 0 || found == reserved && l.markPluses(text)
}

// CountRest counts the "#" of a short, split filter as a level too, so that "a/#" is
// taken as "a/+/#".
func (l *Levels) CountRest() {
	l.Count++
	l.start[l.Count] = uint16(len(l.Text) + 1)
}

// split returns what keeps text from being a topic name, unless it is empty.
func (l *Levels) split(text string) (found byteKinds) {
	var slashes int
	switch {
	case len(text) > limit.TopicBytes:
		return tooLong
	case len(text) >= vectorMin:
		slashes, found = scanVectors(text, &l.start)
	default:
		slashes, found = scanWords(text, &l.start)
	}
	l.Count = limit.Levels + 1
	if uint(slashes) < limit.Levels {
		l.start[slashes+1], l.Count = uint16(len(text)+1), uint8(slashes+1)
	}
	if found&nonASCII != 0 && validUTF8(text) {
		found &^= nonASCII
	}
	return found
}

// markPluses adds the "+" levels of text to l.Free. It reports whether they are
// the only reserved bytes.
func (l *Levels) markPluses(text string) bool {
	level := 0
	for i := range len(text) {
		switch text[i] {
		case '/':
			level++
		case '+':
			if i > 0 && text[i-1] != '/' || i+1 < len(text) && text[i+1] != '/' {
				return false
			}
			l.Free |= 1 << level
		case '#', 0:
			return false
		}
	}
	return true
}

// IsName reports whether s is a valid topic name.
func IsName(s string) bool {
	l := Levels{Text: s}
	return l.SplitName()
}

// IsLevel reports whether s is not empty and could be one level of a topic name.
func IsLevel(s string) bool {
	l := Levels{Text: s}
	return l.SplitName() && l.Count == 1
}

// HasRoot reports whether the first level of s is root.
func HasRoot(s, root string) bool {
	return strings.HasPrefix(s, root) && (len(s) == len(root) || s[len(root)] == '/')
}

// Unshare removes "$share/<group>/" from a filter that has it. It returns "",
// which is no filter, if that prefix is malformed or repeated.
func Unshare(filter string) string {
	const share = "$share"
	if !HasRoot(filter, share) {
		return filter
	}
	group, rest, _ := strings.Cut(strings.TrimPrefix(filter[len(share):], "/"), "/")
	if len(filter) > limit.TopicBytes || !IsLevel(group) || HasRoot(rest, share) {
		return ""
	}
	return rest
}
