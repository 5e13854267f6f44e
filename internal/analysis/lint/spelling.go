package lint

import (
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/files/usersfile"
)

// checkTest runs the checks that need only the text of a test.
func (l *linter) checkTest(c *dsl.Cond) {
	if l.holders != nil {
		var seen []string
		for _, name := range namesIn(c) {
			if name.Who == dsl.Attribute && !l.holders.keys.has(name.Key) && !slices.Contains(seen, name.Key) {
				l.report(Finding{Check: Unheld, Pos: c.Pos}, "no user has the attribute %s%s", textfile.Quote(name.Key), l.holders.keys.hint(name.Key))
				seen = append(seen, name.Key)
			}
		}
	}
	switch c.Op {
	case dsl.OpMatches:
		l.report(Finding{Check: PlainMatches, Pos: c.Pos},
			"MATCHES without REGEX tests for equality with %s; write IS or MATCHES REGEX", textfile.Quote(c.Text))
	case dsl.OpRegex:
		if loose := looseEnds(c.Text); loose != "" {
			l.report(Finding{Check: UnanchoredRegex, Pos: c.Pos},
				"the regular expression %s is not anchored at %s, so it matches a part of a name; use ^ and $, with .* where any text may stand",
				textfile.Quote(c.Text), loose)
		}
	case dsl.OpHas:
		if standard := nearMiss(c.Text, standardTags); standard != "" {
			l.report(Finding{Check: TagTypo, Pos: c.Pos}, "tag %s is not a standard one; did you mean %s?", textfile.Quote(c.Text), standard)
		}
		if l.holders != nil && !l.holders.tags.has(c.Text) {
			l.report(Finding{Check: Unheld, Pos: c.Pos}, "no user has the tag %s%s", textfile.Quote(c.Text), l.holders.tags.hint(c.Text))
		}
	case dsl.OpInGroup:
		if l.holders != nil && !l.holders.groups.has(c.Text) {
			l.report(Finding{Check: Unheld, Pos: c.Pos}, "no user is in the group %s%s", textfile.Quote(c.Text), l.holders.groups.hint(c.Text))
		}
	}
}

// looseEnds names the ends at which a valid regular expression is not anchored.
func looseEnds(source string) string {
	re, err := syntax.Parse(source, syntax.Perl)
	if err != nil || onlyPunctuation(re) {
		return ""
	}
	switch start, end := anchored(re, syntax.OpBeginText), anchored(re, syntax.OpEndText); {
	case !start && !end:
		return "either end"
	case !start:
		return "its start"
	case !end:
		return "its end"
	}
	return ""
}

// onlyPunctuation reports whether re looks for signs alone, as "[+#]" does. Then to
// find them anywhere in a name is its purpose.
func onlyPunctuation(re *syntax.Regexp) bool {
	isWordy := func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }
	switch re.Op {
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL, syntax.OpEmptyMatch, syntax.OpStar, syntax.OpQuest, syntax.OpRepeat:
		return false
	case syntax.OpCharClass:
		for i := 0; i < len(re.Rune); i += 2 {
			for r := re.Rune[i]; r <= re.Rune[i+1]; r++ {
				if isWordy(r) || r > unicode.MaxASCII {
					return false
				}
			}
		}
	case syntax.OpLiteral:
		return !slices.ContainsFunc(re.Rune, isWordy)
	}
	return !slices.ContainsFunc(re.Sub, func(sub *syntax.Regexp) bool { return !onlyPunctuation(sub) })
}

// anchored reports whether each alternative of re has the anchor at that anchor's end,
// or says with ".*" or ".+" that it wants none.
func anchored(re *syntax.Regexp, anchor syntax.Op) bool {
	switch re.Op {
	case syntax.OpCapture, syntax.OpAlternate:
		return !slices.ContainsFunc(re.Sub, func(sub *syntax.Regexp) bool { return !anchored(sub, anchor) })
	case syntax.OpConcat:
		if anchor == syntax.OpBeginText {
			return anchored(re.Sub[0], anchor)
		}
		return anchored(re.Sub[len(re.Sub)-1], anchor)
	case syntax.OpStar, syntax.OpPlus:
		return re.Sub[0].Op == syntax.OpAnyCharNotNL || re.Sub[0].Op == syntax.OpAnyChar
	}
	return re.Op == anchor
}

// standardTags are the permission tags that LoT defines.
var standardTags = []string{
	"AllowedAgentApproval",
	"AllowedAgentManagement",
	"AllowedAgentRead",
	"AllowedAssetManipulation",
	"AllowedLogManagement",
	"AllowedModelManagement",
	"AllowedSystemConfiguration",
	"AllowedUserManagement",
}

// nearMiss returns the choice that word is not, but for letter case and one typo.
func nearMiss(word string, choices []string) string {
	if slices.Contains(choices, word) {
		return ""
	}
	for _, choice := range choices {
		// The lengths rule out most, without a copy of either.
		const longestRune = 4
		if max(len(word)-len(choice), len(choice)-len(word)) <= longestRune &&
			withinOneEdit([]rune(strings.ToLower(word)), []rune(strings.ToLower(choice))) {
			return choice
		}
	}
	return ""
}

// withinOneEdit allows one character added, dropped or changed, or two swapped.
func withinOneEdit(a, b []rune) bool {
	for len(a) > 0 && len(b) > 0 && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for len(a) > 0 && len(b) > 0 && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return len(a) <= 1 && len(b) <= 1 || len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0]
}

// holders are the tags, groups and keys of attributes that someone in a users file has.
type holders struct{ tags, groups, keys labels }

// labels are sorted.
type labels []string

func newHolders(users map[string]usersfile.User) *holders {
	if users == nil {
		return nil
	}
	var h holders
	for _, u := range users {
		h.tags, h.groups = append(h.tags, u.Tags...), append(h.groups, u.Groups...)
		for key, value := range u.Attributes {
			if value != "" { // which is the same as none
				h.keys = append(h.keys, key)
			}
		}
	}
	slices.Sort(h.keys)
	slices.Sort(h.tags)
	slices.Sort(h.groups)
	return &holders{slices.Compact(h.tags), slices.Compact(h.groups), slices.Compact(h.keys)}
}

func (ls labels) has(label string) bool {
	_, found := slices.BinarySearch(ls, label)
	return found
}

func (ls labels) hint(label string) string {
	// Among many, a near miss is likelier to be another number than a typo.
	const most = 100
	if len(ls) <= most {
		if near := nearMiss(label, ls); near != "" {
			return "; did you mean " + textfile.Quote(near) + "?"
		}
	}
	return ""
}
