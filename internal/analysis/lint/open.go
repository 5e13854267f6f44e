package lint

import (
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/logic"
)

// A stranger is a client of which the policy knows nothing.
type stranger struct {
	is    logic.Formula
	words string
}

func newStrangers(t *logic.Table) (named, anonymous stranger) {
	name := t.Fresh("any stranger")
	return stranger{t.Stranger(name, name), "everyone"}, stranger{t.Stranger("", name), "anonymous clients"}
}

// checkOpenSys looks for a $SYS topic that the rule gives to a stranger. A topic made
// from the client's own name does not count.
func (l *linter) checkOpenSys(allow *analysis.Outcome) {
	l.searcher.NextQuestion()
	for _, who := range []stranger{l.named, l.anonymous} {
		r := l.searcher.Find(analysis.Query{Claims: l.decides(allow), Given: []logic.Formula{who.is}, Plain: true})
		if r.Answer == logic.Found {
			l.report(Finding{Check: OpenSys, Pos: l.rule.NamePos, Example: &r.Request},
				"rule %s opens $SYS to %s, as in: %s", l.rule.Name, who.words, casefile.Format(r.Request))
			return
		}
		l.note(OpenSys, r.Answer)
	}
}

// coversAll reports whether r is a Publish or Subscribe rule for every ordinary topic.
func coversAll(r *analysis.Rule) bool {
	return (r.Scope == dsl.Publish || r.Scope == dsl.Subscribe) && (r.Topic == "" || r.Topic == "#" || r.Topic == "+/#")
}

// checkOpenAll is for a rule that covers all topics. It asks whether the rule gives one
// that no rule mentions to an anonymous client, and whether that client may connect.
func (l *linter) checkOpenAll(allow *analysis.Outcome) {
	unmentioned := &dsl.Rule{Scope: l.rule.Scope, Topic: l.anyTopic}
	q := analysis.Query{Claims: l.decides(allow), Given: []logic.Formula{l.anonymous.is, l.table.Topics(unmentioned, dsl.Allow)}, Plain: true}
	l.searcher.NextQuestion()
	r := l.searcher.Find(q)
	if r.Answer == logic.Found && l.model.Has(dsl.Connect) {
		r, _ = l.findAdmitted(q, func(admission) logic.Formula { return logic.True })
	}
	if l.note(OpenAll, r.Answer); r.Answer != logic.Found {
		return
	}
	verb := "publish to"
	if l.rule.Scope == dsl.Subscribe {
		verb = "receive"
	}
	l.report(Finding{Check: OpenAll, Pos: l.rule.NamePos, Example: &r.Request},
		"rule %s lets anonymous clients %s every topic that no stronger rule denies, as in: %s", l.rule.Name, verb, casefile.Format(r.Request))
}

// checkOnlyRestricts is for a policy that may count on Coreflux's built-in allows: each of
// its Publish and Subscribe rules has a DENY, and it leaves other topics without a verdict.
func (l *linter) checkOnlyRestricts() {
	var restricting []*analysis.Rule
	settled := map[dsl.Scope]bool{}
	for _, r := range l.model.Rules {
		switch scope := r.EffectiveScope(); {
		case scope != dsl.Publish && scope != dsl.Subscribe:
		case !r.CanGive(dsl.Deny):
			return
		default:
			restricting = append(restricting, r)
			settled[scope] = settled[scope] || coversAll(r) && r.Otherwise != dsl.NoVerdict
		}
	}
	for _, l.rule = range restricting {
		if !settled[l.rule.Scope] {
			l.report(Finding{Check: OnlyRestricts, Pos: l.rule.NamePos},
				"every Publish and Subscribe rule restricts, and what no rule allows is denied; "+
					`if the policy counts on Coreflux's built-in allows, "aclctl import coreflux" writes them out`)
			return
		}
	}
}
