package lint

import (
	"slices"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/logic"
)

// untied is what the search for a grant by client id needs of the whole policy.
type untied struct {
	// foreign says that the id is not the client's own: it passes no test that puts it
	// together with the user name or an attribute, and no Connect rule that spares a user
	// whom it names for that id.
	foreign logic.Formula
	// guarded says that some Connect rule looks at the id.
	guarded bool
}

// An admission is the ALLOW of a Connect rule.
type admission struct {
	*analysis.Outcome
	paired logic.Formula // the rule names the user, and admits it for its id
}

// looksAt reports whether a test looks at the client id, and whether at another name.
func looksAt(c *dsl.Cond) (id, other bool) {
	for _, name := range c.Names() {
		id, other = id || name.Who == dsl.ClientID, other || name.Who != dsl.ClientID
	}
	return id, other
}

func (l *linter) newAdmissions() (all []admission) {
	for _, r := range l.model.Rules {
		if o := l.model.Outcomes(r)[0]; r.Scope == dsl.Connect && o.Verdict == dsl.Allow {
			all = append(all, admission{o, l.table.And(l.namesUser(r), l.givesWithoutID(r, dsl.Allow).Not())})
		}
	}
	return all
}

func (l *linter) newUntied() *untied {
	if !l.wants(UntiedClientID) {
		return nil
	}
	var u untied
	var ties []logic.Formula
	for _, r := range l.model.Rules {
		for c := range r.Tests() {
			id, other := looksAt(c)
			if u.guarded = u.guarded || id && r.Scope == dsl.Connect; id && other {
				ties = append(ties, l.table.Cond(c, dsl.Allow))
			}
		}
		if r.Scope != dsl.Connect {
			continue
		}
		for _, o := range l.model.Outcomes(r) {
			if o.Verdict == dsl.Deny {
				ties = append(ties, l.table.And(l.namesUser(r), l.givesWithoutID(r, dsl.Deny), o.Applies.Not()))
			}
		}
	}
	u.foreign = l.table.Or(ties...).Not()
	return &u
}

// checkUntied looks for a request that the rule allows for its client id, though the id
// is not the client's own and the rule does not name the user. One Connect rule mends all
// such rules, so only the first is reported.
func (l *linter) checkUntied() {
	allow := l.model.Outcomes(l.rule)[0]
	if l.untied == nil || allow.Verdict != dsl.Allow || l.rule.Scope == dsl.Connect || analysis.Refuses(l.rule.Scope) {
		return
	}
	byID := false
	for c := range l.rule.Tests() {
		id, other := looksAt(c)
		byID = byID || id && !other
	}
	if !byID {
		return
	}
	given := []logic.Formula{l.untied.foreign, l.givesWithoutID(l.rule, dsl.Allow).Not(), l.namesUser(l.rule).Not()}
	l.searcher.NextQuestion()
	q := analysis.Query{Claims: l.decides(allow), Given: given}
	r := l.searcher.Find(q)
	why := "no Connect rule such as CLIENTID IS USER ties ids to users"
	if r.Answer != logic.None && l.untied.guarded {
		var by *analysis.Outcome
		if r, by = l.findAdmitted(q, func(a admission) logic.Formula { return a.paired.Not() }); by != nil {
			why = describe([]*analysis.Outcome{by}) + " admits a client with an id that is not its own"
		}
	}
	if l.note(UntiedClientID, r.Answer); r.Answer == logic.Found {
		l.untied = nil
		l.report(Finding{Check: UntiedClientID, Pos: l.rule.NamePos, Example: &r.Request},
			"rule %s grants by client id, but %s, as in: %s", l.rule.Name, why, casefile.Format(r.Request))
	}
}

// findAdmitted looks for a request of q from a client that may connect, and of which how
// holds. It also returns the outcome that admits the client, or nil.
func (l *linter) findAdmitted(q analysis.Query, how func(admission) logic.Formula) (analysis.Result, *analysis.Outcome) {
	doubt := logic.None
	for _, a := range l.admissions {
		switch r := l.searcher.Find(analysis.Query{
			Claims: slices.Concat(q.Claims, l.decides(a.Outcome)), Given: append([]logic.Formula{how(a)}, q.Given...), Plain: q.Plain,
		}); r.Answer {
		case logic.Found:
			return r, a.Outcome
		case logic.OutOfWork:
			return r, nil
		case logic.Opaque:
			doubt = r.Answer
		}
	}
	return analysis.Result{Answer: doubt}, nil
}

// namesUser returns the formula that a test of r singles out the user.
func (l *linter) namesUser(r *analysis.Rule) logic.Formula {
	var named []logic.Formula
	for c := range r.Tests() {
		if c.Who == dsl.User && (c.Op == dsl.OpIs || c.Op == dsl.OpMatches) && c.Text != "" ||
			c.Op == dsl.OpPosition && slices.Contains(c.Parts, dsl.Part{Who: dsl.User}) {
			named = append(named, l.table.Cond(c, dsl.Allow))
		}
	}
	return l.table.Or(named...)
}

// givesWithoutID returns the formula that r would give v, if the id passed no test.
func (l *linter) givesWithoutID(r *analysis.Rule, v dsl.Verdict) logic.Formula {
	branches := slices.Clone(r.Branches)
	for i, b := range branches {
		branches[i].If = withoutID(b.If)
	}
	return l.model.Gives(branches, r.Otherwise, v)
}

// withoutID returns c as it is for a client whose id passes no test.
func withoutID(c *dsl.Cond) *dsl.Cond {
	if id, _ := looksAt(c); id {
		return &dsl.Cond{Op: dsl.OpOr} // of nothing
	}
	rest := *c
	rest.Args = make([]*dsl.Cond, len(c.Args))
	for i, arg := range c.Args {
		rest.Args[i] = withoutID(arg)
	}
	return &rest
}
