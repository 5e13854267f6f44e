package lint

import (
	"slices"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/analysis"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/casefile"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/logic"
	"github.com/topicacl/topicacl/dsl"
)

// untied is what the search for a grant by client id needs of the whole policy.
type untied struct {
	// foreign says that the id is not the client's own: it passes no test that puts it
	// together with the user name or an attribute.
	foreign logic.Formula
	// guarded says that some Connect rule looks at the id.
	guarded bool
}

// looksAt reports whether a test looks at the client id, and whether at another name.
func looksAt(c *dsl.Cond) (id, other bool) {
	for _, name := range namesIn(c) {
		id, other = id || name.Who == dsl.ClientID, other || name.Who != dsl.ClientID
	}
	return id, other
}

func (l *linter) newUntied() *untied {
	if !l.wants(UntiedClientID) {
		return nil
	}
	var u untied
	var ties []logic.Formula
	for _, r := range l.model.Rules {
		for c := range tests(r) {
			id, other := looksAt(c)
			if u.guarded = u.guarded || id && r.Scope == dsl.Connect; id && other {
				ties = append(ties, l.table.Cond(c, dsl.Allow))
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
	for c := range tests(l.rule) {
		id, other := looksAt(c)
		byID = byID || id && !other
	}
	if !byID {
		return
	}
	branches := slices.Clone(l.rule.Branches)
	for i, b := range branches {
		branches[i].If = withoutID(b.If)
	}
	given := []logic.Formula{l.untied.foreign, l.model.Gives(branches, l.rule.Otherwise, dsl.Allow).Not()}
	for c := range tests(l.rule) {
		if c.Who == dsl.User && (c.Op == dsl.OpIs || c.Op == dsl.OpMatches) && c.Text != "" ||
			c.Op == dsl.OpPosition && slices.Contains(c.Parts, dsl.Part{Who: dsl.User}) {
			given = append(given, l.table.Cond(c, dsl.Allow).Not())
		}
	}

	l.searcher.NextQuestion()
	r := l.searcher.Find(analysis.Query{Claims: l.decides(allow), Given: given})
	if l.note(UntiedClientID, r.Answer); r.Answer != logic.Found {
		return
	}
	connect := r.Request
	connect.Op, connect.Topic = dsl.Connect.String(), ""
	if l.untied.guarded && !l.model.Ask(connect).Allowed() {
		return
	}
	l.untied = nil
	l.report(Finding{Check: UntiedClientID, Pos: l.rule.NamePos, Example: &r.Request},
		"rule %s grants by client id, but no Connect rule such as CLIENTID IS USER ties ids to users, as in: %s",
		l.rule.Name, casefile.Format(r.Request))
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
