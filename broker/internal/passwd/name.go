package passwd

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/topicacl/topicacl/internal/files/textfile"
)

// checkName refuses a name that a line cannot hold, or that differs from what a person
// sees in the file, and so from what its user will send.
func checkName(user string) error {
	switch {
	case user == "":
		return errors.New("the user name is empty")
	case user[0] == '#':
		return errors.New(`the user name starts with "#"`)
	}
	last := rune(0)
	for i, r := range user {
		if r == ':' || isHidden(r, last) {
			return fmt.Errorf("the user name holds %s", textfile.Describe(user[i:]))
		}
		last = r
	}
	if user != strings.TrimSpace(user) {
		return errors.New("the user name starts or ends with a space")
	}
	return nil
}

// isHidden reports whether r, after last, cannot be seen or passes for a plain space.
func isHidden(r, last rune) bool {
	switch {
	case r == ' ', r == '\u3000': // Names in Chinese and Japanese are typed with the wide one.
		return false
	case r == utf8.RuneError, unicode.IsControl(r), unicode.IsSpace(r), textfile.IsStowaway(r):
		return true
	}
	// Joiners and selectors spell words in other scripts, and emoji, but nothing in ASCII.
	return last < utf8.RuneSelf && unicode.In(r, unicode.Cf, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector)
}
