package logic

import (
	"math/rand/v2"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"
)

// A regex is a valid regular expression, and some texts that it is likely to match.
// Those are only guesses, which the solver checks.
type regex struct {
	size     int
	compiled func() *regexp.Regexp
	samples  func() []string
}

func newRegex(source string) *regex {
	return &regex{
		size:     len(source),
		compiled: sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(source) }),
		samples:  sync.OnceValue(func() []string { return Samples(source) }),
	}
}

// cost estimates the work of a match.
func (re *regex) cost(text string) int { return 20 + len(text)*(2+re.size/8) }

// prefixOf returns the text of a regular expression that is "^", a text, and perhaps ".*".
func prefixOf(source string) (_ string, ok bool) {
	re, err := syntax.Parse(source, syntax.Perl)
	if err != nil || re.Op != syntax.OpConcat {
		return "", false
	}
	parts := re.Sub
	if last := parts[len(parts)-1]; last.Op == syntax.OpStar { // which can match nothing
		parts = parts[:len(parts)-1]
	}
	if len(parts) != 2 || parts[0].Op != syntax.OpBeginText || parts[1].Op != syntax.OpLiteral {
		return "", false
	}
	// U+FFFD also matches any byte that is not UTF-8, and stands in for a surrogate.
	text := string(parts[1].Rune)
	return text, parts[1].Flags&syntax.FoldCase == 0 && !strings.ContainsRune(text, utf8.RuneError)
}

// maxNames bounds the texts that a regular expression is read as.
const maxNames = 128

// namesOf returns all that a regular expression matches, if it is anchored at both ends and that is little.
func namesOf(source string) (_ []string, ok bool) {
	re, err := syntax.Parse(source, syntax.Perl)
	if err != nil || re.Op != syntax.OpConcat || re.Sub[0].Op != syntax.OpBeginText || re.Sub[len(re.Sub)-1].Op != syntax.OpEndText {
		return nil, false
	}
	names := textsOf((&syntax.Regexp{Op: syntax.OpConcat, Sub: re.Sub[1 : len(re.Sub)-1]}).Simplify())
	// U+FFFD also matches any byte that is not UTF-8, and stands in for a surrogate.
	return names, names != nil && !slices.ContainsFunc(names, func(name string) bool { return strings.ContainsRune(name, utf8.RuneError) })
}

// textsOf returns the language of a simplified expression, or nil if that is large or not plain.
func textsOf(re *syntax.Regexp) (texts []string) {
	switch re.Op {
	case syntax.OpEmptyMatch, syntax.OpConcat, syntax.OpQuest:
		texts = []string{""}
	case syntax.OpLiteral:
		if re.Flags&syntax.FoldCase == 0 {
			return []string{string(re.Rune)}
		}
	case syntax.OpCharClass:
		for i := 0; i < len(re.Rune); i += 2 {
			for r := re.Rune[i]; r <= re.Rune[i+1]; r++ {
				if texts = append(texts, string(r)); len(texts) > maxNames {
					return nil
				}
			}
		}
	case syntax.OpAlternate, syntax.OpCapture:
	default:
		return nil
	}
	for _, sub := range re.Sub {
		more := textsOf(sub)
		if re.Op == syntax.OpConcat {
			texts = joinEach(texts, more)
		} else {
			texts = append(texts, more...)
		}
		if more == nil || len(texts) > maxNames {
			return nil
		}
	}
	return texts
}

func joinEach(starts, ends []string) (texts []string) {
	for _, start := range starts {
		for _, end := range ends {
			texts = append(texts, start+end)
		}
	}
	return texts
}

// oddNames are unlike each other, so that one of them escapes most expressions.
var oddNames = []string{"0", "A", "_", "?", "Q-7 ?", strings.Repeat("w", 40), ""}

// likelyMatches returns texts of which some may match all the wanted expressions. If
// there are others to avoid, it adds variations.
func likelyMatches(wanted []*regex, avoid bool) []string {
	const most = 4 // expressions to draw on
	wanted = wanted[:min(len(wanted), most)]
	var texts, joined []string
	for i, re := range wanted {
		texts = append(texts, re.samples()...)
		for _, text := range re.samples() {
			if avoid {
				joined = append(joined, text+"x", "x"+text, text+"0")
			}
			for j, other := range wanted {
				if i != j {
					joined = append(joined, text+other.samples()[0])
				}
			}
		}
	}
	return append(texts, joined...)
}

// Samples returns one or more texts that a regular expression is likely to match.
func Samples(source string) []string {
	tree, err := syntax.Parse(source, syntax.Perl)
	if err != nil {
		return []string{source}
	}
	const tries = 10
	s := sampler{rand: rand.New(rand.NewPCG(1, 2))}
	var texts []string
	for s.variety = range tries {
		s.text = s.text[:0]
		if s.write(tree); !slices.Contains(texts, string(s.text)) {
			texts = append(texts, string(s.text))
		}
	}
	return texts
}

type sampler struct {
	rand    *rand.Rand
	variety int // at 0, every choice is the first
	text    []rune
}

func (s *sampler) choose(n int) int {
	if s.variety == 0 {
		return 0
	}
	return s.rand.IntN(n)
}

const (
	legible       = "abcxyz1234567890ABCXYZdefghijklmnopqrstuvwDEFGHIJKLMNOPQRSTUVW-_."
	longestSample = 4096
)

func (s *sampler) write(re *syntax.Regexp) {
	times := 1
	switch re.Op {
	case syntax.OpLiteral:
		s.text = append(s.text, re.Rune...)
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		s.text = append(s.text, rune(legible[s.choose(len(legible))]))
	case syntax.OpCharClass:
		if members := someMembers(re.Rune); len(members) > 0 {
			s.text = append(s.text, members[s.choose(len(members))])
		}
	case syntax.OpAlternate:
		s.write(re.Sub[s.choose(len(re.Sub))])
		return
	case syntax.OpQuest:
		times = s.choose(2)
	case syntax.OpStar:
		times = (1 + s.choose(4)) % 4
	case syntax.OpPlus:
		times = 1 + s.choose(1+s.variety)
	case syntax.OpRepeat:
		if times = re.Min + s.choose(3); re.Max >= 0 {
			times = min(times, re.Max)
		}
	}
	for ; times > 0 && len(s.text) < longestSample && len(re.Sub) > 0; times-- {
		before := len(s.text)
		for _, sub := range re.Sub {
			s.write(sub)
		}
		if len(s.text) == before {
			break // or nested repeats of nothing would take exponential time
		}
	}
}

// someMembers returns the legible characters in the ranges of a class, or failing
// that the last of each range.
func someMembers(ranges []rune) (members []rune) {
	for _, r := range legible {
		// The ranges are sorted pairs, so r is in one if it is an end or follows a start.
		if i, isEnd := slices.BinarySearch(ranges, r); isEnd || i%2 == 1 {
			members = append(members, r)
		}
	}
	if members == nil {
		for i := 1; i < len(ranges); i += 2 {
			members = append(members, ranges[i])
		}
	}
	return members
}
