package inspect

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/explain"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

// An Explanation is a decision and what led to it.
type Explanation struct {
	Request  Request // with the traits that the policy's users give its client
	Decision decide.Decision
	// Traces has one for the request, or for Connect if that refuses the client, or none if it is
	// malformed. A filter with wildcards has one for an allowed topic and one for a denied topic,
	// as far as it has such. The last may be of a scope that can only refuse.
	Traces []Trace
	Note   string // what the traces cannot say, or ""
}

// A Trace is how one scope decides on one topic.
type Trace struct {
	Scope   dsl.Scope
	Topic   string
	Matches []Match // the strongest first
	Why     string
}

// A Match is a rule of the scope whose pattern matches the topic.
type Match struct {
	Rule    Rule
	Verdict dsl.Verdict
	Decides bool
	Tests   []Test // those of each branch, up to the one that is taken
}

// A Test is a condition without AND or OR.
type Test struct {
	Text    string
	Held    bool
	Unknown bool // it asks for an address, and the client has none
}

// Explain says how the policy decides a request, as a broker would: a client that cannot connect is
// denied everything. If only an address is lacking for that, the other rules decide, with a note.
//
// The error is for a request that names no operation, or has what that does not take.
func (p *Policy) Explain(r Request) (_ Explanation, err error) {
	req := r.internal()
	req.EmptyUser, req.EmptyClientID = req.User == "", req.ClientID == "" // An identity leaves no name out.
	switch req.Op, err = request.ParseOp(r.Op); {
	case err != nil:
		return Explanation{}, err
	case req.Retain && req.Op != request.Publish:
		return Explanation{}, request.ErrRetain
	case req.Topic != "" && !req.HasTopic():
		return Explanation{}, fmt.Errorf("%s takes no topic", req.Op)
	}
	p.explaining.Lock()
	defer p.explaining.Unlock()
	if p.explainer == nil {
		p.explainer = explain.New(p.loaded)
	}
	e := p.explainer.Explain(p.loaded.Users.Complete(req))
	out := Explanation{Request: requestOf(e.Request), Decision: e.Decision, Note: e.Note}
	for _, t := range e.Traces {
		trace := Trace{Scope: t.Scope, Topic: t.Topic, Why: t.Why}
		for _, c := range t.Candidates {
			trace.Matches = append(trace.Matches, matchOf(c))
		}
		out.Traces = append(out.Traces, trace)
	}
	return out, nil
}

func matchOf(c explain.Candidate) Match {
	m := Match{Rule: ruleOf(c.Rule), Verdict: c.Verdict, Decides: c.Decides}
	for _, b := range c.Branches {
		for _, t := range b.Tests {
			m.Tests = append(m.Tests, Test{t.Cond.String(), t.Value == explain.True, t.Value == explain.Unknown})
		}
	}
	return m
}

// String returns the explanation as lines for people to read.
func (e Explanation) String() string {
	lines := []string{fmt.Sprintf("%s: %s", e.Request, e.Decision)}
	for _, t := range e.Traces {
		heading := t.Scope.String()
		if t.Scope.HasTopics() {
			heading += " " + casefile.Word(t.Topic)
		}
		lines = append(lines, heading+": "+t.Why)
		for _, m := range t.Matches {
			lines = append(lines, fmt.Sprintf("  %s: %s", m.Rule.Name, cmp.Or(m.Verdict.String(), "no verdict")))
			for _, test := range m.Tests {
				value := strconv.FormatBool(test.Held)
				if test.Unknown {
					value = "unknown"
				}
				lines = append(lines, fmt.Sprintf("    %-7s %s", value, textfile.Printable(test.Text)))
			}
		}
	}
	return strings.TrimSuffix(strings.Join(append(lines, e.Note), "\n"), "\n")
}
