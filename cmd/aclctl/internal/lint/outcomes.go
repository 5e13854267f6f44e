package lint

import (
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/analysis"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/casefile"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/logic"
	"github.com/topicacl/topicacl/dsl"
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
	control := l.control()
	l.searcher.NextQuestion()
	second := l.searcher.Find(analysis.Query{
		Claims: []analysis.Claim{{Model: control.Model, Outcome: o}}, Given: []logic.Formula{control.Asked[o.Question()]}, WantBlockers: true,
	})
	second.Blockers = append(second.Blockers, r.Blockers...)
	return second
}

// checkShadows also reports whether it saw that lower priority numbers decide all the
// requests that the rule allows.
func (l *linter) checkShadows() (outranked bool) {
	var dead, blockers []*analysis.Outcome
	var answers []logic.Answer
	for _, o := range l.model.Outcomes(l.rule) {
		r := l.findDecided(o)
		if answers = append(answers, r.Answer); r.Answer == logic.None {
			dead, blockers = append(dead, o), append(blockers, r.Blockers...)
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
	f := Finding{Check: NeverDecides, Pos: l.rule.NamePos}
	listed := map[*analysis.Rule]bool{}
	for _, b := range blockers {
		if !listed[b.Rule] {
			f.Others, listed[b.Rule] = append(f.Others, b.Rule), true
		}
	}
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
		q := analysis.Query{Claims: l.decides(deny), Given: []logic.Formula{allow.Applies}, Granted: l.model}
		switch r := l.searcher.Find(q); r.Answer {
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

// A stranger is a client of which the policy knows nothing.
type stranger struct {
	is    logic.Formula
	words string
}

func newStrangers(t *logic.Table) []stranger {
	name := t.Fresh("any stranger")
	return []stranger{{t.Stranger(name, name), "everyone"}, {t.Stranger("", name), "anonymous clients"}}
}

// checkOpenSys looks for a $SYS topic that the rule gives to a stranger. A topic made
// from the client's own name does not count.
func (l *linter) checkOpenSys(allow *analysis.Outcome) {
	l.searcher.NextQuestion()
	for _, who := range l.strangers {
		r := l.searcher.Find(analysis.Query{Claims: l.decides(allow), Given: []logic.Formula{who.is}, Plain: true})
		if r.Answer == logic.Found {
			l.report(Finding{Check: OpenSys, Pos: l.rule.NamePos, Example: &r.Request},
				"rule %s opens $SYS to %s, as in: %s", l.rule.Name, who.words, casefile.Format(r.Request))
			return
		}
		l.note(OpenSys, r.Answer)
	}
}
