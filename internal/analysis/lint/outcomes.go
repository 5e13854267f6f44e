package lint

import (
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/logic"
)

// checkOutcomes runs the checks that are about who decides.
func (l *linter) checkOutcomes() {
	outranked := (l.wants(NeverDecides) || l.wants(DeadVerdict)) && l.checkShadows()
	allow := l.model.Outcomes(l.rule)[0]
	if allow.Verdict != dsl.Allow || outranked {
		return
	}
	if l.wants(Tie) {
		l.checkTie(allow)
	}
	if scope := l.rule.EffectiveScope(); l.wants(OpenSys) && (scope == dsl.PublishSys || scope == dsl.SubscribeSys) {
		l.checkOpenSys(allow)
	}
	if l.wants(OpenAll) && coversAll(l.rule) {
		l.checkOpenAll(allow)
	}
}

func (l *linter) decides(o *analysis.Outcome) []analysis.Claim {
	return []analysis.Claim{{Model: l.model, Outcome: o}}
}

// findDecided looks for a request that o decides, if only as Mosquitto's plugin reads
// the rules that name $CONTROL.
func (l *linter) findDecided(o *analysis.Outcome) analysis.Result {
	l.searcher.NextQuestion()
	r := l.searcher.Find(analysis.Query{Claims: l.decides(o), WantBlockers: true})
	if r.Answer != logic.None || !o.Rule.NamesControl() {
		return r
	}
	q := l.decidesControl(o)
	q.WantBlockers = true
	l.searcher.NextQuestion()
	second := l.searcher.Find(q)
	second.Blockers = append(second.Blockers, r.Blockers...)
	return second
}

// decidesControl describes the requests that o decides among the rules that name $CONTROL.
func (l *linter) decidesControl(o *analysis.Outcome, given ...logic.Formula) analysis.Query {
	control := l.control()
	return analysis.Query{Claims: []analysis.Claim{{Model: control.Model, Outcome: o}}, Given: append(given, control.Asked[o.Question()])}
}

// checkShadows also reports whether it saw that lower priority numbers decide all the
// requests that the rule allows.
func (l *linter) checkShadows() (outranked bool) {
	var dead, blockers []*analysis.Outcome
	var answers []logic.Answer
	for _, o := range l.model.Outcomes(l.rule) {
		r := l.findDecided(o)
		if r.Answer == logic.Found && l.wants(NeverDecides) && l.decidesAlone(r.Request) {
			l.sole[o] = true
		}
		if answers = append(answers, r.Answer); r.Answer == logic.None {
			dead, blockers = append(dead, o), append(blockers, r.Blockers...)
			l.idle[o] = true
			if o.Verdict == dsl.Allow {
				outranked = len(r.Blockers) == 0 || slices.MaxFunc(r.Blockers, analysis.Compare).Rule.Priority < l.rule.Priority
			}
		}
	}
	doubted := NeverDecides
	if slices.Contains(answers, logic.Found) {
		doubted = DeadVerdict
	}
	for _, answer := range answers {
		l.note(doubted, answer)
	}
	if len(dead) < len(answers) && analysis.Refuses(l.rule.Scope) && l.checkIdle() {
		return outranked
	}
	if len(dead) > 0 {
		l.reportShadows(dead, blockers)
	}
	return outranked
}

func (l *linter) reportShadows(dead, blockers []*analysis.Outcome) {
	slices.SortFunc(blockers, analysis.Compare)
	blockers = slices.Compact(blockers)
	f := Finding{Check: NeverDecides, Pos: l.rule.NamePos, Others: rulesOf(blockers)}
	overruled := slices.ContainsFunc(blockers, func(b *analysis.Outcome) bool { return b.Verdict != dead[0].Verdict })
	switch whole := len(dead) == len(l.model.Outcomes(l.rule)); {
	case whole && len(blockers) == 0 && l.rule.Scope == dsl.Connect:
		l.report(f, "rule %s never decides: no client gets a verdict from it (but without any Connect rule, a broker admits everyone)", l.rule.Name)
	case whole && len(blockers) == 0:
		l.report(f, "rule %s never decides: no request gets a verdict from it", l.rule.Name)
	case whole && len(dead) == 1 && !overruled:
		l.report(f, "rule %s never decides: it is shadowed by %s, with the same verdict", l.rule.Name, describe(blockers))
	case whole:
		l.report(f, "rule %s never decides: it is shadowed by %s", l.rule.Name, describe(blockers))
	case overruled:
		f.Check = DeadVerdict
		l.report(f, "the %s of rule %s never decides: it is shadowed by %s", dead[0].Verdict, l.rule.Name, describe(blockers))
	}
}

func rulesOf(outcomes []*analysis.Outcome) (rules []*analysis.Rule) {
	listed := map[*analysis.Rule]bool{}
	for _, o := range outcomes {
		if !listed[o.Rule] {
			rules, listed[o.Rule] = append(rules, o.Rule), true
		}
	}
	return rules
}

// mostNamed bounds the other rules in one message.
const mostNamed = 5

// describe names outcomes, as in "the ELSE DENY of rule A (a.lot:1:13)".
func describe(outcomes []*analysis.Outcome) string {
	var names []string
	for _, o := range outcomes[:min(len(outcomes), mostNamed)] {
		verdict := o.Verdict.String()
		switch r := o.Rule; {
		case len(r.Branches) == 0 || r.HasBranch(o.Verdict):
		case r.Else == dsl.NoVerdict:
			verdict = "implied ELSE " + verdict
		default:
			verdict = "ELSE " + verdict
		}
		names = append(names, fmt.Sprintf("the %s of rule %s (%s)", verdict, o.Rule.Name, o.Rule.Position()))
	}
	if more := len(outcomes) - mostNamed; more > 0 {
		names = append(names, fmt.Sprintf("%d more", more))
	}
	last := len(names) - 1
	if last == 0 {
		return names[0]
	}
	return strings.Join(names[:last], ", ") + " and " + names[last]
}

// checkTie looks for a request that the rule allows and a DENY of its priority decides.
func (l *linter) checkTie(allow *analysis.Outcome) {
	l.searcher.NextQuestion()
	found, doubt := false, logic.None
	finished := l.searcher.Tied(l.model, allow, dsl.Deny, func(deny *analysis.Outcome) bool {
		if deny.Rule == l.rule {
			return true
		}
		r, where := l.searcher.Find(analysis.Query{Claims: l.decides(deny), Given: []logic.Formula{allow.Applies}, Granted: l.model}), ""
		if r.Answer == logic.None && l.rule.NamesControl() && deny.Rule.NamesControl() {
			r, where = l.searcher.Find(l.decidesControl(deny, allow.Applies)), " where Mosquitto's plugin asks only the rules that name $CONTROL"
		}
		switch r.Answer {
		case logic.Found:
			found = true
			l.report(Finding{Check: Tie, Pos: l.rule.NamePos, Others: []*analysis.Rule{deny.Rule}, Example: &r.Request},
				"the ALLOW of rule %s loses to %s at the same priority%s, as in: %s",
				l.rule.Name, describe([]*analysis.Outcome{deny}), where, casefile.Format(r.Request))
		case logic.Opaque, logic.OutOfWork:
			doubt = r.Answer
		}
		return !found
	})
	switch {
	case found:
	case finished:
		l.note(Tie, doubt)
	default:
		l.note(Tie, logic.OutOfWork)
	}
}
