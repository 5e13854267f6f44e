package lint

import (
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// checkConditions looks for conditions, and parts of them, that have one value on all
// the rule's topics, and for branches whose outcome the earlier ones settle.
func (l *linter) checkConditions() {
	if !l.wants(ConstantCondition) || independent(l.rule.Rule) {
		return
	}
	l.searcher.NextQuestion()
	given := l.premise()
	reached := []logic.Formula{given.all}
	for i, b := range l.rule.Branches {
		may, must := l.table.Cond(b.If, dsl.Deny), l.table.Cond(b.If, dsl.Allow)
		// A last ELSE IF that always holds is only a wordy ELSE.
		last := i == len(l.rule.Branches)-1 && l.rule.Else == dsl.NoVerdict
		switch always, never := l.checkCondition(given, b.If); {
		case always:
			return
		case never || i == 0:
		case l.impossible(append(reached, may)...):
			l.reportConstant(b.If, "false once the branches before it have failed"+given.words)
		case !last && l.impossible(append(reached, must.Not())...):
			l.reportConstant(b.If, "true once the branches before it have failed"+given.words)
			return
		}
		reached = append(reached, l.table.Cond(b.If, b.Then).Not())
	}
}

// A premise is what the conditions of a rule are judged under.
type premise struct {
	all     logic.Formula // the rule's topics, and what follows
	address logic.Formula
	words   string // for address
}

// premise takes the address to be known, or else no test of it would ever be constant.
// But a rule that names all of IPv4 or IPv6 is out to tell the unknown from the known.
func (l *linter) premise() premise {
	tested, whole := false, false
	for c := range l.rule.Tests() {
		if c.Op == dsl.OpAddress {
			tested, whole = true, whole || c.Network().Bits() == 0
		}
	}
	p := premise{address: logic.True}
	if tested && !whole {
		p.address, p.words = l.table.AddressKnown(), ", if the address is known"
	}
	p.all = l.table.And(l.table.Topics(l.rule.Rule, dsl.Deny), p.address)
	return p
}

// independent reports whether each test can hold or fail whatever the others do. Then
// nothing is constant, which spares most rules the solver.
func independent(r *dsl.Rule) bool {
	type subject struct {
		op   dsl.Op
		who  dsl.Who
		text string
	}
	seen := map[subject]bool{}
	for c := range r.Tests() {
		var s subject
		switch c.Op {
		case dsl.OpHas, dsl.OpInGroup:
			s = subject{op: c.Op, text: c.Text}
		case dsl.OpIs, dsl.OpMatches:
			s = subject{who: c.Who, text: c.Key}
		default:
			return false
		}
		if seen[s] {
			return false
		}
		seen[s] = true
	}
	return true
}

// checkCondition reports c if it is constant, and otherwise its constant parts. It
// returns whether c is always true, or always false.
func (l *linter) checkCondition(given premise, c *dsl.Cond) (always, never bool) {
	may, must := l.table.Cond(c, dsl.Deny), l.table.Cond(c, dsl.Allow)
	test := c
	for test.Op == dsl.OpNot {
		test = test.Args[0]
	}
	switch {
	case test.Op == dsl.OpIs || test.Op == dsl.OpMatches || test.Op == dsl.OpHas || test.Op == dsl.OpInGroup:
		return false, false // as some client passes it, and some other fails
	case l.impossible(given.all, may):
		l.reportConstant(c, "false"+l.where(given, may))
		return false, true
	case l.impossible(given.all, must.Not()):
		l.reportConstant(c, "true"+l.where(given, must.Not()))
		return true, false
	}
	for _, arg := range test.Args {
		l.checkCondition(given, arg)
	}
	return false, false
}

func (l *linter) impossible(formulas ...logic.Formula) bool {
	answer := l.searcher.Possible(formulas...)
	l.note(ConstantCondition, answer)
	return answer == logic.None
}

// where says what it takes for f to be impossible.
func (l *linter) where(given premise, f logic.Formula) string {
	switch {
	case l.searcher.Possible(f) == logic.None:
		return ""
	case given.words != "" && l.searcher.Possible(given.address, f) == logic.None:
		return given.words
	}
	return " on the rule's topics" + given.words
}

func (l *linter) reportConstant(c *dsl.Cond, value string) {
	const most = 80
	text := []rune(c.String())
	if len(text) > most {
		text = append(text[:most], []rune("...")...)
	}
	l.report(Finding{Check: ConstantCondition, Pos: c.Pos}, "the condition %s is always %s", textfile.Printable(string(text)), value)
}
