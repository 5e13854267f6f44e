package lint

import (
	"slices"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/logic"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// checkConditions looks for conditions, and parts of them, that have one value on all
// the rule's topics, and for branches whose outcome the earlier ones settle.
func (l *linter) checkConditions() {
	if !l.wants(ConstantCondition) || independent(l.rule.Branches) {
		return
	}
	l.searcher.NextQuestion()
	topics := l.table.Topics(l.rule.Rule)
	reached := []logic.Formula{topics}
	for i, b := range l.rule.Branches {
		holds := l.table.Cond(b.If)
		// A last ELSE IF that always holds is only a wordy ELSE.
		last := i == len(l.rule.Branches)-1 && l.rule.Else == dsl.NoVerdict
		switch value := l.checkCondition(topics, b.If); {
		case value == logic.True:
			return
		case value == logic.False || i == 0:
		case l.impossible(append(reached, holds)...):
			l.reportConstant(b.If, "false once the branches before it have failed")
		case !last && l.impossible(append(reached, holds.Not())...):
			l.reportConstant(b.If, "true once the branches before it have failed")
			return
		}
		reached = append(reached, holds.Not())
	}
}

// independent reports whether each test can hold or fail whatever the others do. Then
// nothing is constant, which spares most rules the solver.
func independent(branches []dsl.Branch) bool {
	type subject struct {
		op   dsl.Op
		who  dsl.Who
		text string
	}
	seen := map[subject]bool{}
	var dependent func(*dsl.Cond) bool
	dependent = func(c *dsl.Cond) bool {
		var s subject
		switch c.Op {
		case dsl.OpHas, dsl.OpInGroup:
			s = subject{op: c.Op, text: c.Text}
		case dsl.OpIs, dsl.OpMatches:
			s = subject{who: c.Who}
		default:
			return len(c.Args) == 0 || slices.ContainsFunc(c.Args, dependent)
		}
		again := seen[s]
		seen[s] = true
		return again
	}
	return !slices.ContainsFunc(branches, func(b dsl.Branch) bool { return dependent(b.If) })
}

// checkCondition reports c if it is constant, and otherwise its constant parts. It
// returns the constant, or else the formula of c.
func (l *linter) checkCondition(topics logic.Formula, c *dsl.Cond) logic.Formula {
	f := l.table.Cond(c)
	test := c
	for test.Op == dsl.OpNot {
		test = test.Args[0]
	}
	switch {
	case test.Op == dsl.OpIs || test.Op == dsl.OpMatches || test.Op == dsl.OpHas || test.Op == dsl.OpInGroup:
		return f // which some client passes, and some other fails
	case l.impossible(topics, f):
		l.reportConstant(c, "false"+l.where(f))
		return logic.False
	case l.impossible(topics, f.Not()):
		l.reportConstant(c, "true"+l.where(f.Not()))
		return logic.True
	}
	for _, arg := range test.Args {
		l.checkCondition(topics, arg)
	}
	return f
}

func (l *linter) impossible(formulas ...logic.Formula) bool {
	answer := l.searcher.Possible(formulas...)
	l.note(ConstantCondition, answer)
	return answer == logic.None
}

// where says so if f is impossible only because of the rule's pattern.
func (l *linter) where(f logic.Formula) string {
	if l.searcher.Possible(f) == logic.None {
		return ""
	}
	return " on the rule's topics"
}

func (l *linter) reportConstant(c *dsl.Cond, value string) {
	const most = 80
	text := []rune(c.String())
	if len(text) > most {
		text = append(text[:most], []rune("...")...)
	}
	l.report(Finding{Check: ConstantCondition, Pos: c.Pos}, "the condition %s is always %s", textfile.Printable(string(text)), value)
}
