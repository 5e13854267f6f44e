package lint

import (
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// checkTest runs the checks that need only the text of a test.
func (l *linter) checkTest(c *dsl.Cond, towards dsl.Verdict) {
	switch c.Op {
	case dsl.OpMatches:
		l.report(Finding{Check: PlainMatches, Pos: c.Pos},
			"MATCHES without REGEX tests for equality with %s; write IS or MATCHES REGEX", textfile.Quote(c.Text))
	case dsl.OpRegex:
		if loose := looseEnds(c.Text, towards); loose != "" {
			l.report(Finding{Check: UnanchoredRegex, Pos: c.Pos},
				"the regular expression %s is not anchored at %s, so it matches a part of a name; use ^ and $, with .* where any text may stand",
				textfile.Quote(c.Text), loose)
		}
	case dsl.OpHas:
		if standard := nearMiss(c.Text, standardTags); standard != "" {
			l.report(Finding{Check: TagTypo, Pos: c.Pos}, "tag %s is not a standard one; did you mean %s?", textfile.Quote(c.Text), standard)
		}
	}
}

// looseEnds names the ends at which a valid regular expression is not anchored. The end of a
// line will do in a denial, which is how the importer spells PCRE's "$" there.
func looseEnds(source string, towards dsl.Verdict) string {
	re, err := syntax.Parse(source, syntax.Perl)
	if err != nil || onlyPunctuation(re) {
		return ""
	}
	ends := []syntax.Op{syntax.OpEndText}
	if towards == dsl.Deny {
		ends = append(ends, syntax.OpEndLine)
	}
	switch start, end := anchored(re, syntax.OpBeginText), anchored(re, ends...); {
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
			if re.Rune[i] > 'z' && re.Rune[i] <= unicode.MaxASCII+1 && re.Rune[i+1] == unicode.MaxRune {
				continue // all that is not ASCII, as in "[^ -~]"
			}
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

// anchored reports whether each alternative of re has one of the anchors at their end,
// or says with ".*" or ".+" that it wants none.
func anchored(re *syntax.Regexp, anchors ...syntax.Op) bool {
	switch re.Op {
	case syntax.OpCapture, syntax.OpAlternate:
		return !slices.ContainsFunc(re.Sub, func(sub *syntax.Regexp) bool { return !anchored(sub, anchors...) })
	case syntax.OpConcat:
		if anchors[0] == syntax.OpBeginText {
			return anchored(re.Sub[0], anchors...)
		}
		return anchored(re.Sub[len(re.Sub)-1], anchors...)
	case syntax.OpStar, syntax.OpPlus:
		return re.Sub[0].Op == syntax.OpAnyCharNotNL || re.Sub[0].Op == syntax.OpAnyChar
	}
	return slices.Contains(anchors, re.Op)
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
