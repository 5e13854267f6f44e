package analysis

import (
	"cmp"
	"slices"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/logic"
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

// Question returns the scope of o's rule, with a Sys scope as its twin. Outcomes of one
// question speak of the same requests.
func (o *Outcome) Question() dsl.Scope {
	switch o.Rule.Scope {
	case dsl.PublishSys:
		return dsl.Publish
	case dsl.SubscribeSys:
		return dsl.Subscribe
	}
	return o.Rule.Scope
}

// Default returns what comes of o's question where no outcome applies.
func (o *Outcome) Default() dsl.Verdict {
	if Refuses(o.Rule.Scope) {
		return dsl.Allow
	}
	return dsl.Deny
}

// Tier orders outcomes by priority and then DENY first. Within a tier, the order
// changes no verdict.
func (o *Outcome) Tier() int64 { return int64(o.Rule.Priority)<<1 | int64(o.Verdict-dsl.Deny) }

// Compare puts the stronger outcome first. Nil is the default, which is last.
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
	control  bool // it is the model of a [Control]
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
		topics := t.Topics(r.Rule, dsl.Allow)
		for _, v := range []dsl.Verdict{dsl.Allow, dsl.Deny} {
			if v == dsl.Deny && r.Scope == dsl.SubscribeFilter {
				topics = t.Topics(r.Rule, v)
			}
			if r.CanGive(v) {
				m.outcomes[i] = append(m.outcomes[i], &Outcome{r, v, t.And(topics, m.Gives(r.Branches, r.Otherwise, v))})
			}
		}
	}
	return m
}

// Gives returns the formula that the body of a rule gives v.
func (m *Model) Gives(branches []dsl.Branch, otherwise, v dsl.Verdict) logic.Formula {
	return m.FirstMatch(len(branches), func(i int) (logic.Formula, dsl.Verdict) {
		return m.table.Cond(branches[i].If, branches[i].Then), branches[i].Then
	}, otherwise, v)
}

// FirstMatch returns the formula that v comes of n branches, of which the first that
// holds gives its verdict.
func (m *Model) FirstMatch(n int, branch func(int) (logic.Formula, dsl.Verdict), otherwise, v dsl.Verdict) logic.Formula {
	f := logic.False
	if otherwise == v {
		f = logic.True
	}
	// From the last branch up, with each run of equal verdicts as one branch.
	var run []logic.Formula
	var ofRun dsl.Verdict
	endRun := func() {
		if holds := m.table.Or(run...); ofRun == v {
			f = m.table.Or(holds, f)
		} else {
			f = m.table.And(holds.Not(), f)
		}
		run = run[:0]
	}
	for i := n - 1; i >= 0; i-- {
		holds, then := branch(i)
		if len(run) > 0 && then != ofRun {
			endRun()
		}
		run, ofRun = append(run, holds), then
	}
	endRun()
	return f
}

// Allows returns the formula that the strongest to apply of some rules' outcomes is an ALLOW.
func (m *Model) Allows(among func(*Rule) bool) logic.Formula {
	var list []*Outcome
	for i, r := range m.Rules {
		if among(r) {
			list = append(list, m.outcomes[i]...)
		}
	}
	slices.SortFunc(list, Compare)
	return m.FirstMatch(len(list), func(i int) (logic.Formula, dsl.Verdict) { return list[i].Applies, list[i].Verdict }, dsl.Deny, dsl.Allow)
}

// Outcomes returns one or two outcomes of a rule of the policy, ALLOW first.
func (m *Model) Outcomes(r *Rule) []*Outcome { return m.outcomes[r.index] }

// decider returns the outcome that the engine picks for a request of [Outcome.Request], or nil.
func (m *Model) decider(req request.Request) *Outcome {
	if r, v := m.judge(req); r != nil {
		for _, o := range m.Outcomes(r) {
			if o.Verdict == v {
				return o
			}
		}
	}
	return nil
}

func (m *Model) judge(req request.Request) (*Rule, dsl.Verdict) {
	if !m.control {
		return m.Judge(req)
	}
	d := AskControl(m.Client(req), req)
	return m.verdictOf(d.Rule(), d.Allowed())
}

// Request returns the request of o's question, with the topic or the filter of a witness and no client.
func (o *Outcome) Request(w logic.Witness) request.Request {
	switch question := o.Question(); question {
	case dsl.Publish, dsl.PublishRetained:
		return request.Request{Op: request.Publish, Topic: w.Topic, Retain: question == dsl.PublishRetained}
	case dsl.Subscribe:
		return request.Request{Op: request.Receive, Topic: w.Topic}
	case dsl.SubscribeFilter:
		return request.Request{Op: request.Subscribe, Topic: w.Filter}
	default:
		return request.Request{Op: question.String()}
	}
}
