package analysis

import (
	"cmp"
	"slices"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/logic"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/program/request"
)

// An Outcome is one of the verdicts that a rule can give. Of the outcomes that apply
// to a request, the strongest decides it.
type Outcome struct {
	Rule    *Rule
	Verdict dsl.Verdict
	// Applies says that the rule is a candidate, and gives this verdict.
	Applies logic.Formula
}

// Op returns the operation of the requests that o applies to.
func (o *Outcome) Op() string { return operation(o.Rule.Scope) }

// Tier orders outcomes by priority and then DENY first. Within a tier, the order
// changes no verdict.
func (o *Outcome) Tier() int64 { return int64(o.Rule.Priority)<<1 | int64(o.Verdict-dsl.Deny) }

// Compare puts the stronger outcome first. Nil is the default deny, which is last.
func Compare(a, b *Outcome) int {
	switch {
	case a == b:
		return 0
	case a == nil:
		return 1
	case b == nil:
		return -1
	case a.Tier() != b.Tier():
		return cmp.Compare(a.Tier(), b.Tier())
	}
	return cmp.Compare(a.Rule.Name, b.Rule.Name)
}

// A Model is a policy as formulas.
type Model struct {
	*Policy
	table    *logic.Table
	outcomes [][]*Outcome // by rule
	indexes  map[grouping]*patternIndex[group, *Outcome]
}

// NewModel adds the formulas for p to a table.
func NewModel(t *logic.Table, p *Policy) *Model {
	m := &Model{
		Policy:   p,
		table:    t,
		outcomes: make([][]*Outcome, len(p.Rules)),
		indexes:  map[grouping]*patternIndex[group, *Outcome]{},
	}
	for i, r := range p.Rules {
		topics := t.Topics(r.Rule)
		for _, v := range []dsl.Verdict{dsl.Allow, dsl.Deny} {
			if r.Otherwise == v || r.HasBranch(v) {
				m.outcomes[i] = append(m.outcomes[i], &Outcome{r, v, t.And(topics, m.gives(r, v))})
			}
		}
	}
	return m
}

// HasBranch reports whether v follows some THEN of the rule.
func (r *Rule) HasBranch(v dsl.Verdict) bool {
	return slices.ContainsFunc(r.Branches, func(b dsl.Branch) bool { return b.Then == v })
}

// gives returns the formula that the body of r gives v.
func (m *Model) gives(r *Rule, v dsl.Verdict) logic.Formula {
	f := logic.False
	if r.Otherwise == v {
		f = logic.True
	}
	// From the last branch up, with each run of equal verdicts as one branch.
	var run []logic.Formula
	for i, b := range slices.Backward(r.Branches) {
		if run = append(run, m.table.Cond(b.If)); i > 0 && r.Branches[i-1].Then == b.Then {
			continue
		}
		if holds := m.table.Or(run...); b.Then == v {
			f = m.table.Or(holds, f)
		} else {
			f = m.table.And(holds.Not(), f)
		}
		run = run[:0]
	}
	return f
}

// Outcomes returns one or two outcomes of a rule of the policy, ALLOW first.
func (m *Model) Outcomes(r *Rule) []*Outcome { return m.outcomes[r.index] }

// decider returns the outcome that the engine picks for req, or nil.
func (m *Model) decider(req request.Request) *Outcome {
	d := m.Ask(req)
	if r := m.Rule(d.Rule()); r != nil {
		for _, o := range m.Outcomes(r) {
			if d.Allowed() == (o.Verdict == dsl.Allow) {
				return o
			}
		}
	}
	return nil
}
