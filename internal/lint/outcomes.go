package lint

import (
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/casefile"
	"github.com/topicacl/topicacl/internal/logic"
)

// checkOutcomes runs the checks that are about who decides.
func (l *linter) checkOutcomes() {
	if l.wants(NeverDecides) || l.wants(DeadVerdict) {
		l.checkShadows()
	}
	allow := l.model.Outcomes(l.rule)[0]
	if allow.Verdict != dsl.Allow {
		return
	}
	if l.wants(Tie) {
		l.checkTie(allow)
	}
	if scope := l.rule.EffectiveScope(); l.wants(OpenSys) && (scope == dsl.PublishSys || scope == dsl.SubscribeSys) {
		l.checkOpenSys(allow)
	}
}

func (l *linter) decides(o *analysis.Outcome) []analysis.Claim {
	return []analysis.Claim{{Model: l.model, Outcome: o}}
}

func (l *linter) checkShadows() {
	outcomes := l.model.Outcomes(l.rule)
	var dead, blockers []*analysis.Outcome
	var answers []logic.Answer
	for _, o := range outcomes {
		l.searcher.NextQuestion()
		r := l.searcher.Find(analysis.Query{Claims: l.decides(o)})
		if answers = append(answers, r.Answer); r.Answer == logic.None {
			dead, blockers = append(dead, o), append(blockers, l.searcher.Needed(o, r.Blockers)...)
		}
	}
	doubted := NeverDecides
	if slices.Contains(answers, logic.Found) {
		doubted = DeadVerdict
	}
	for _, answer := range answers {
		l.note(doubted, answer)
	}
	if len(dead) == 0 {
		return
	}

	slices.SortFunc(blockers, analysis.Compare)
	blockers = slices.Compact(blockers)
	f := Finding{Check: NeverDecides, Pos: l.rule.NamePos}
	for i, b := range blockers {
		// Both verdicts of a rule may be here, and are then rarely far apart.
		if !slices.ContainsFunc(blockers[max(0, i-mostNamed):i], func(a *analysis.Outcome) bool { return a.Rule == b.Rule }) {
			f.Others = append(f.Others, b.Rule)
		}
	}
	overruled := slices.ContainsFunc(blockers, func(b *analysis.Outcome) bool { return b.Verdict != dead[0].Verdict })
	switch whole := len(dead) == len(outcomes); {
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
	finished := l.searcher.TiedDenies(l.model, allow, func(deny *analysis.Outcome) bool {
		if deny.Rule == l.rule {
			return true
		}
		switch r := l.searcher.Find(analysis.Query{Claims: l.decides(deny), Given: []logic.Formula{allow.Applies}}); r.Answer {
		case logic.Found:
			found = true
			l.report(Finding{Check: Tie, Pos: l.rule.NamePos, Others: []*analysis.Rule{deny.Rule}, Example: &r.Request},
				"the ALLOW of rule %s loses to %s at the same priority, as in: %s",
				l.rule.Name, describe([]*analysis.Outcome{deny}), casefile.Format(r.Request))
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

// checkOpenSys looks for a $SYS topic that the rule gives to a client of which nothing
// is known. A topic made from the client's own name does not count.
func (l *linter) checkOpenSys(allow *analysis.Outcome) {
	l.searcher.NextQuestion()
	for _, who := range []struct{ user, words string }{{l.stranger, "everyone"}, {"", "anonymous clients"}} {
		r := l.searcher.Find(analysis.Query{
			Claims: l.decides(allow),
			Given:  []logic.Formula{l.table.NameIs(dsl.User, who.user), l.table.NameIs(dsl.ClientID, l.stranger)},
			Plain:  true,
		})
		if r.Answer == logic.Found {
			l.report(Finding{Check: OpenSys, Pos: l.rule.NamePos, Example: &r.Request},
				"rule %s opens $SYS to %s, as in: %s", l.rule.Name, who.words, casefile.Format(r.Request))
			return
		}
		l.note(OpenSys, r.Answer)
	}
}
