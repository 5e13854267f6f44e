// Package regex parses the regular expressions of a policy file, each of them once,
// and holds them to their limits.
package regex

import (
	"errors"
	"fmt"
	"regexp/syntax"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
)

// The limits on one regular expression, times the number allowed, would still let
// a file take gigabytes and minutes. So a file's expressions also share a budget,
// in bytes of compiled form. Slow parsing is charged to it as well.
const (
	regexBudget     = 256 << 20
	instructionCost = 64
	classRangeCost  = 12
	unicodeCost     = 16 << 10 // a class such as \pL is copied and sorted

	// Under (?i) the parser visits every character of every class, and adds its
	// other cases. Those below denseCases mostly have some; none past lastCase does.
	foldCost   = 128
	visitCost  = 16
	denseCases = 0x600
	lastCase   = 0x1ffff
)

var errRegexBudget = errors.New("the file's regular expressions are together larger than the limit; use fewer Unicode classes and counted repeats")

// A Checker checks the regular expressions of one file. The zero value is ready.
type Checker struct {
	sound map[string]bool
	spent int64
}

// Check returns what is wrong with expr, by itself or on top of the earlier ones.
func (c *Checker) Check(expr string) error {
	switch {
	case c.sound[expr]:
		return nil
	case len(expr) > limit.RegexBytes:
		return fmt.Errorf("the regular expression is longer than the limit of %d bytes", limit.RegexBytes)
	case len(c.sound) == limit.Regexes:
		return fmt.Errorf("more than the limit of %d distinct regular expressions", limit.Regexes)
	}
	if c.spent += parseCost(expr); c.spent > regexBudget {
		return errRegexBudget
	}
	re, err := syntax.Parse(expr, syntax.Perl)
	if bad := (*syntax.Error)(nil); errors.As(err, &bad) {
		return fmt.Errorf("invalid regular expression: %s: %s", bad.Code, textfile.Quote(bad.Expr))
	} else if err != nil {
		return err
	}
	instructions, ranges := measure(re)
	if instructions > limit.RegexSize {
		return fmt.Errorf("the regular expression compiles to more than the limit of %d instructions", limit.RegexSize)
	}
	if c.spent += instructions*instructionCost + ranges*classRangeCost; c.spent > regexBudget {
		return errRegexBudget
	}
	if c.sound == nil {
		c.sound = map[string]bool{}
	}
	c.sound[expr] = true
	return nil
}

// parseCost is an upper estimate, from the text alone, of the cost of parsing expr.
func parseCost(expr string) int64 {
	cost := int64(strings.Count(expr, `\p`)+strings.Count(expr, `\P`)) * unicodeCost
	if !strings.Contains(expr, "(?") || !strings.Contains(expr, "i") {
		return cost
	}
	cost = 4*cost + foldCost*int64(len(expr))
	for _, after := range strings.Split(expr, "-")[1:] {
		end := int64(rangeEnd(after))
		cost += foldCost*min(end, denseCases) + visitCost*min(end, lastCase)
	}
	return cost
}

// rangeEnd bounds the character that s starts with, which may end a range. For
// ASCII it returns 0.
func rangeEnd(s string) rune {
	if hex, ok := strings.CutPrefix(s, `\x{`); ok {
		hex, _, _ = strings.Cut(hex, "}")
		n, _ := strconv.ParseUint(hex, 16, 21) // The parser will refuse what fails here.
		return rune(n)
	}
	if len(s) > 1 && s[0] == '\\' && strings.ContainsAny(s[1:2], "x234567") {
		return 0o777
	}
	if r, size := utf8.DecodeRuneInString(s); size > 1 {
		return r
	}
	return 0
}

// measure returns upper bounds on the instructions that re compiles to and on the
// character ranges in them, without expanding its repeats. Nested repeats cannot
// overflow, since regexp/syntax refuses a product of counts over 1000.
func measure(re *syntax.Regexp) (instructions, ranges int64) {
	for _, sub := range re.Sub {
		i, r := measure(sub)
		instructions, ranges = instructions+i, ranges+r
	}
	switch re.Op {
	case syntax.OpLiteral:
		return int64(len(re.Rune)), 0
	case syntax.OpCharClass:
		return 1, int64(len(re.Rune) / 2)
	case syntax.OpConcat:
		return instructions, ranges
	case syntax.OpAlternate:
		return instructions + int64(len(re.Sub)) - 1, ranges
	case syntax.OpCapture, syntax.OpStar:
		return instructions + 2, ranges
	case syntax.OpRepeat:
		copies, choices := int64(max(re.Min, re.Max, 1)), int64(max(re.Max-re.Min, 2))
		return copies*instructions + choices, copies * ranges
	}
	return instructions + 1, ranges
}
