// Package explain shows how a policy comes to its decision on a request.
//
// The decision and the candidates come from the engine's own code, and the value of each
// test from its formula in package logic.
package explain

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// An Explanation is a decision and what led to it.
type Explanation struct {
	Request  request.Request
	Decision decide.Decision
	// Traces has one for the request, or none if that is invalid. For a filter with
	// wildcards it has one for an allowed topic of the filter and one for a denied
	// topic, as far as there are such. The last may be of a scope that can only refuse.
	Traces []Trace
	// Refused says that the client cannot connect. Then the only trace is of that.
	Refused bool
	// OverLimit is as in [OverLimit].
	OverLimit bool
	// Note says what the traces cannot, or is "".
	Note string
}

// A Trace is the decision on one topic, or in one scope without topics.
type Trace struct {
	Topic      string
	Example    bool // the topic stands for a filter
	Scope      dsl.Scope
	Allowed    bool        // or not refused
	Rule       string      // that decides, or ""
	Candidates []Candidate // by priority, then DENY, ALLOW and no verdict, then by name
	Why        string
}

// A Candidate is a rule of the request's scope whose pattern matches.
type Candidate struct {
	Rule    *analysis.Rule
	Verdict dsl.Verdict
	Decides bool
	// TooNarrow says that the rule's ALLOW is no verdict, since its pattern does not
	// match every topic of the filter.
	TooNarrow bool
	// Branches are the rule's, up to the first that is taken.
	Branches []Branch
}

// A Branch is an IF or an ELSE IF, with the value of each test in it.
type Branch struct {
	dsl.Branch
	Value Truth
	Taken bool
	Tests []Test
}

// A Test is a condition without AND or OR.
type Test struct {
	Cond  *dsl.Cond
	Value Truth
}

// A Truth is the value of a condition. AND gives the least of its operands, and OR the
// greatest.
type Truth int

// The values. Only a test of an address that is not known starts out as Unknown.
const (
	False Truth = iota - 1
	Unknown
	True
)

// An Explainer explains the decisions of one policy.
type Explainer struct {
	policy  *analysis.Policy
	matcher analysis.Matcher
	table   *logic.Table
	judge   Judge
}

// New returns an explainer for p.
func New(p *analysis.Policy) *Explainer {
	return &Explainer{p, analysis.NewMatcher(p.Rules), logic.NewTable(), Judge{Policy: func() *analysis.Policy { return p }}}
}

// Explain explains a request, which holds all of the client's tags, groups and attributes.
func (x *Explainer) Explain(req request.Request) Explanation {
	client := x.policy.Client(req)
	d, refused, note := x.judge.Ask(client, req)
	e := Explanation{Request: req, Decision: d, Refused: refused, Note: note}
	if refused {
		e.Traces = []Trace{x.trace(dsl.Connect, request.Request{Op: dsl.Connect.String()}.By(req.Identity()))}
		return e
	}
	e.OverLimit = OverLimit(client, req, e.Decision)
	if e.Decision.Reason() == decide.ReasonInvalid {
		e.Note = "No rule is consulted: " + whyInvalid(req) + "."
		return e
	}
	topics, examples := []string{req.Topic}, false
	req.Retain = false
	if req.Op == request.Subscribe {
		req.Op, topics[0] = request.Receive, topic.Unshare(req.Topic)
		if examples = strings.ContainsAny(topics[0], "+#"); examples {
			topics = x.examples(req, topics[0])
		}
	}
	for _, req.Topic = range topics {
		t := x.trace(analysis.ScopeOf(req), req)
		t.Example = examples
		e.Traces = append(e.Traces, t)
	}
	if x.reviewed(e) {
		reviewed := e.Request
		if reviewed.Op == request.Subscribe {
			reviewed.Topic = topic.Unshare(reviewed.Topic)
		}
		e.Traces = append(e.Traces, x.trace(analysis.Review(reviewed), reviewed))
	}
	if e.Decision.Reason() == decide.ReasonPartial && len(topics) < 2 {
		e.Note = "No pair of an allowed and a denied topic was found. The engine also answers partial when a filter takes more than its limit of work."
	}
	e.Note = strings.TrimSpace(e.Note + " " + ControlNote(client, e.Request, e.Decision))
	return e
}

// reviewed reports whether the request came before a scope that can only refuse.
// A policy without SubscribeFilter rules is spared the mention.
func (x *Explainer) reviewed(e Explanation) bool {
	scope := analysis.Review(e.Request)
	if scope == 0 || scope == dsl.SubscribeFilter && !x.policy.Has(scope) {
		return false
	}
	r := x.policy.Rule(e.Decision.Rule())
	return e.Decision.Coverage() != decide.CoverageNone || r != nil && r.Scope == scope || e.OverLimit
}

// examples returns an allowed and a denied topic of a filter, if the engine confirms them.
func (x *Explainer) examples(req request.Request, filter string) (topics []string) {
	allowed, denied := x.policy.Subject(req.Identity()).Examples(false, filter)
	for i, probe := range []string{allowed, denied} {
		// Nearly always the first text is one that no rule mentions. Each rule and
		// name can spoil only a few.
		for n := 0; probe != "" && n <= len(x.policy.Rules)+maxSpoiled; n++ {
			text := "x"
			if n > 0 {
				text += strconv.Itoa(n + 1)
			}
			req.Topic = strings.ReplaceAll(probe, "+", text)
			d := x.policy.Ask(req)
			if d.Reason() == decide.ReasonInvalid {
				break // it has grown too long
			}
			if d.Allowed() == (i == 0) {
				topics = append(topics, req.Topic)
				break
			}
		}
	}
	return topics
}

const maxSpoiled = 1000

func (x *Explainer) trace(scope dsl.Scope, req request.Request) Trace {
	winner, verdict := x.policy.Judge(req)
	t := Trace{Topic: req.Topic, Scope: scope, Allowed: verdict == dsl.Allow || verdict == dsl.NoVerdict && analysis.Refuses(scope)}
	if winner != nil {
		t.Rule = winner.Name
	}
	ev := evaluator{x.table, req.Identity(), req.Topic}
	for _, r := range x.matcher.Candidates(scope, req.Topic) {
		if ev.counts(r, dsl.Deny) {
			c := ev.candidate(r)
			c.Decides = r == winner
			t.Candidates = append(t.Candidates, c)
		}
	}
	place := [...]int{dsl.Deny: 0, dsl.Allow: 1, dsl.NoVerdict: 2}
	slices.SortFunc(t.Candidates, func(a, b Candidate) int {
		return cmp.Or(cmp.Compare(a.Rule.Priority, b.Rule.Priority), place[a.Verdict]-place[b.Verdict], cmp.Compare(a.Rule.Name, b.Rule.Name))
	})
	t.Why = why(t)
	return t
}

func why(t Trace) string {
	voters := slices.DeleteFunc(slices.Clone(t.Candidates), func(c Candidate) bool { return c.Verdict == dsl.NoVerdict })
	switch {
	case analysis.Refuses(t.Scope) && !t.Allowed && t.Rule == "":
		return "The filter takes the engine more than its limit of work to judge, so it is refused."
	case len(t.Candidates) == 0 && t.Scope == dsl.SubscribeFilter:
		return "No SubscribeFilter rule shares a topic with the filter, so there is no objection."
	case len(t.Candidates) == 0 && t.Scope == dsl.PublishRetained:
		return "No PublishRetained rule matches the topic, so there is no objection."
	case len(voters) == 0 && analysis.Refuses(t.Scope):
		return "No candidate gives a verdict, so there is no objection."
	case len(t.Candidates) == 0 && !t.Scope.HasTopics():
		return fmt.Sprintf("The policy has no %s rule, so the default is deny.", t.Scope)
	case len(t.Candidates) == 0 && t.Scope <= dsl.Subscribe && t.Topic[0] == '$':
		return fmt.Sprintf("No %s rule matches the topic, so the default is deny. A leading + or # does not match a topic that starts with $.", t.Scope)
	case len(t.Candidates) == 0:
		return fmt.Sprintf("No %s rule matches the topic, so the default is deny.", t.Scope)
	case len(voters) == 0:
		return "No candidate gives a verdict, so the default is deny."
	}
	winner := voters[0]
	name, priority := winner.Rule.Name, winner.Rule.Priority
	switch {
	case len(voters) == 1:
		return fmt.Sprintf("%s decides: it is the only candidate that gives a verdict.", name)
	case voters[1].Rule.Priority != priority:
		return fmt.Sprintf("%s decides: %d is the lowest priority number that gives a verdict.", name, priority)
	case slices.ContainsFunc(voters, func(c Candidate) bool { return c.Rule.Priority == priority && c.Verdict != winner.Verdict }):
		return fmt.Sprintf("%s decides: %d is the lowest priority number that gives a verdict, and there DENY beats ALLOW.", name, priority)
	}
	return fmt.Sprintf("%s decides: the rules that give a verdict at priority %d agree, and its name sorts first.", name, priority)
}
