package lint

import (
	"slices"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
)

// checkIdle is for a rule that wins somewhere in a scope that can only refuse. It still
// decides nothing unless it refuses a request that would otherwise get through, or
// exempts one from a weaker DENY. It returns whether it has reported the rule.
func (l *linter) checkIdle() bool {
	// Refusals alone are a part of a policy, and are not blamed for what the rest may grant.
	var granted *analysis.Model
	if slices.ContainsFunc(analysis.Granting(l.rule.Scope), l.model.Has) {
		granted = l.model
	}
	answer := logic.None
	matters := func(o *analysis.Outcome, given ...logic.Formula) bool {
		if r := l.searcher.Find(analysis.Query{Claims: l.decides(o), Given: given, Granted: granted}); r.Answer != logic.None {
			answer = r.Answer
		}
		return answer == logic.Found
	}
	outcomes := l.model.Outcomes(l.rule)
	for _, o := range slices.Backward(outcomes) {
		l.searcher.NextQuestion()
		if o.Verdict == dsl.Deny {
			matters(o)
		} else if !l.searcher.Rivals(l.model, o, dsl.Deny, func(deny *analysis.Outcome) bool {
			return analysis.Compare(deny, o) < 0 || !matters(o, deny.Applies)
		}) && answer != logic.Found {
			answer = logic.OutOfWork
		}
		if answer == logic.Found {
			return false
		}
	}
	if l.note(NeverDecides, answer); answer != logic.None {
		return false
	}
	why := "it refuses nothing that the other scopes allow"
	if outcomes[len(outcomes)-1].Verdict == dsl.Allow {
		why = "an ALLOW for " + l.rule.Scope.String() + " grants nothing, and this one lifts no weaker DENY from a request that the other scopes allow"
	}
	for _, o := range outcomes {
		l.idle[o] = true
	}
	l.report(Finding{Check: NeverDecides, Pos: l.rule.NamePos}, "rule %s never decides: %s", l.rule.Name, why)
	return true
}
