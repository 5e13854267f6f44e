package mosquittoacl

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/topicacl/topicacl/internal/files/suggest"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// An access is the set of operations that a line grants. The empty set denies both.
type access uint8

const (
	deny      access = 0
	read      access = 1
	write     access = 2
	readWrite        = read | write
)

var accesses = map[string]access{"deny": deny, "read": read, "write": write, "readwrite": readWrite}

// The first word of a line.
const (
	userLine    = "user"
	topicLine   = "topic"
	patternLine = "pattern"
)

// A line is one line of an acl_file.
type line struct {
	number int
	offset int
	text   string // without trailing blanks

	kind    string // "" for a comment or a blank line
	user    string // of the last user line so far; "" before the first
	access  access
	topic   string
	section section
}

// A section says whether a line seems to belong to the last user line.
type section uint8

const (
	apart  section = iota // a blank line has ended the user's topics
	opened                // the user has no topic line yet
	filled
)

// blanks are those of C's isspace. Mosquitto trims them all, but only a space
// separates words.
const blanks = " \t\r\n\v\f"

func cutWord(s string) (word, rest string) {
	word, rest, _ = strings.Cut(strings.TrimLeft(s, " "), " ")
	return word, strings.Trim(rest, blanks)
}

// parse fills in what l.text says.
func (l *line) parse() error {
	switch {
	case strings.Contains(l.text, "\r"):
		return errors.New("a line ends with a lone CR, which Mosquitto does not take for a line ending")
	case l.text == "" && l.section == filled:
		l.section = apart
		return nil
	case l.text == "" || l.text[0] == '#':
		return nil
	case !utf8.ValidString(l.text):
		return errors.New("the line is not UTF-8; save the file as UTF-8")
	}
	kind, rest, _ := strings.Cut(strings.TrimLeft(l.text, " "), " ")
	switch l.kind = kind; {
	case kind[0] == '#':
		return errors.New(`the "#" of a comment must be in the first column`)
	case kind != userLine && kind != topicLine && kind != patternLine:
		return fmt.Errorf(`expected "user", "topic" or "pattern" and a space, found %s%s`,
			textfile.Quote(kind), suggest.Hint(kind, userLine, topicLine, patternLine))
	case rest == "" && kind == userLine:
		return errors.New("the user's name is missing")
	case rest == "":
		return errors.New("the topic is missing")
	case kind == userLine:
		l.user, l.section = strings.Trim(rest, blanks), opened
		return nil
	case kind == topicLine && l.user != "":
		l.section = filled
	}
	word, topic := cutWord(rest)
	if topic == "" {
		word, topic = "readwrite", word
	}
	var known bool
	if l.access, known = accesses[word]; !known {
		return fmt.Errorf("expected read, write, readwrite or deny before the topic, found %s%s",
			textfile.Quote(word), suggest.Hint(word, "read", "write", "readwrite", "deny"))
	}
	l.topic = topic
	return checkWildcards(topic)
}

// checkWildcards refuses what keeps Mosquitto from starting.
func checkWildcards(topic string) error {
	levels := strings.Split(topic, "/")
	for i, level := range levels {
		if strings.ContainsAny(level, "+#") && level != "+" && (level != "#" || i != len(levels)-1) {
			return fmt.Errorf(`in the topic %s, "+" must be a whole level and "#" the whole last level`, textfile.Quote(topic))
		}
	}
	return nil
}

// plainText finds what other programs give a meaning in a topic.
var plainText = regexp.MustCompile(`^["'“”‘’]|["'“”‘’]$|\*|[^\P{Zs} ]|\t`)

// surprises describes what Mosquitto makes of a line, where that is hardly what its
// author meant.
func (l *line) surprises() (all []string) {
	say := func(format string, args ...any) { all = append(all, fmt.Sprintf(format, args...)) }
	first := l.topic
	if i := strings.IndexFunc(first, unicode.IsSpace); i >= 0 {
		first = first[:i]
	}
	_, isAccess := accesses[first]
	switch sign := plainText.FindString(l.topic); {
	case isAccess && len(strings.FieldsFunc(l.text, func(r rune) bool { return r == ' ' })) == 2:
		say("with no access type and a space before it, %s is a topic to read and write", strconv.Quote(l.topic))
	case sign != "" && l.access == deny:
		say("%s is plain text in a topic, so this deny does nothing unless a topic is spelt with it", strconv.Quote(sign))
	case sign != "":
		say("%s is plain text in a topic, so this grants only a topic that is spelt with it", strconv.Quote(sign))
	}
	if strings.Contains(l.topic, "%m") {
		say("%%m is the mountpoint in VerneMQ, but plain text here, as in Mosquitto")
	}
	switch {
	case l.kind == topicLine && hasPlaceholder(l.topic):
		say("%%u and %%c are plain text in a topic line; only a pattern line replaces them")
	case l.kind == userLine && strings.Contains(l.user, " #"):
		say("a comment cannot follow on a line, so this is all part of the user's name")
	case l.kind == userLine && (l.user == "+" || l.user == "#" || plainText.MatchString(l.user) || hasPlaceholder(l.user)):
		say("a user line has no quotes, wildcards or placeholders, so the lines below are only for a user called %s", strconv.Quote(l.user))
	case l.kind != patternLine:
	case !hasPlaceholder(l.topic) && l.user != "":
		say("a pattern line is for every client, anonymous ones too, and not only for the user %s; for that user alone, write topic in place of pattern", textfile.Quote(l.user))
	case !hasPlaceholder(l.topic):
		say("a pattern line without %%u or %%c is the same for every client, anonymous ones too")
	case l.section != apart:
		say("a pattern line is for every user, and not only for the user %s; for that user alone, write topic in place of pattern, and spell out the name", textfile.Quote(l.user))
	}
	return all
}
