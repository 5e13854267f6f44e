package explain_test

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/analysistest"
	"github.com/topicacl/topicacl/internal/analysis/explain"
	"github.com/topicacl/topicacl/internal/gen"
	"github.com/topicacl/topicacl/internal/limit"
	"github.com/topicacl/topicacl/internal/program/request"
)

var policies = flag.Uint64("policies", 60, "how many random policies to check against the reference")

// TestAgainstReference checks each trace by putting the request to one rule at a time.
func TestAgainstReference(t *testing.T) {
	seen := map[string]int{}
	for seed := range *policies {
		c := &analysistest.Case{Gen: gen.New(seed, nil), MissingElse: decide.MissingElse(seed % 5 / 4)}
		if seed%4 != 0 {
			c.Extended()
		}
		retain := seed%4 == 1
		rules := c.Policy(map[bool]dsl.Scope{false: dsl.Subscribe, true: dsl.Publish}[retain])
		if seed%4 == 3 {
			rules = append(rules, analysistest.Grants()...)
		}
		x := explain.New(analysistest.Load(t, c.MissingElse, analysistest.Text(rules)))
		for range 10 {
			id := c.Identity()
			req := request.Request{Op: request.Subscribe, User: id.User, ClientID: id.ClientID, Tags: id.Tags, Groups: id.Groups, Attributes: id.Attributes}
			if id.Address.IsValid() {
				req.Address = id.Address.String()
			}
			switch {
			case c.OneIn(8):
				req.Op = gen.Pick(c.Gen, gen.PlainScopes...).String()
			case retain:
				req.Op, req.Topic, req.Retain = request.Publish, c.Topic(rules, id), true
			default:
				req.Topic = c.Filter(rules, id)
			}
			e := x.Explain(req)
			seen[e.Decision.Reason().String()]++

			if e.Refused {
				connect := request.Request{Op: dsl.Connect.String()}.By(req.Identity())
				require.False(t, e.Decision.Allowed() || c.Reference(rules, connect).Allowed)
				requireTrace(t, c, rules, connect, e.Traces[0])
				continue
			}
			var verdicts []bool
			for _, trace := range e.Traces {
				if analysis.Refuses(trace.Scope) {
					seen[fmt.Sprint(trace.Scope, trace.Allowed)]++
					require.Equal(t, trace.Allowed, e.Decision.Coverage() != decide.CoverageNone)
					requireTrace(t, c, rules, req, trace)
					continue
				}
				verdicts = append(verdicts, trace.Allowed)
				one := req
				if one.Retain = false; req.Op == request.Subscribe {
					one.Op, one.Topic = request.Receive, trace.Topic
					requireMatches(t, req.Topic, trace.Topic)
				}
				requireTrace(t, c, rules, one, trace)
			}
			ordinary := c.Reference(analysistest.Ordinary(rules), req)
			want := map[string][]bool{"rule": {ordinary.Allowed}, "default": {false}, "partial": {true, false}}
			if ordinary.Reason == "partial" && len(verdicts) < 2 && len(id.Groups) > 50 {
				seen["work limit"]++ // each group is tried at each position
				continue
			}
			require.Equal(t, want[ordinary.Reason], verdicts, "seed %d: %s", seed, req.Topic)
			if slices.Contains(verdicts, true) && e.Decision.Coverage() == decide.CoverageNone {
				require.Equal(t, e.Decision.Rule(), e.Traces[len(e.Traces)-1].Rule, "a refusal is explained")
			}
		}
	}
	t.Log(seen)
	for _, kind := range []string{"rule", "default", "invalid", "partial"} {
		assert.Greater(t, seen[kind], 20, kind)
	}
	for _, kind := range []string{"PublishRetained true", "PublishRetained false", "SubscribeFilter true", "SubscribeFilter false"} {
		assert.Greater(t, seen[kind], 3, kind)
	}
}

func requireMatches(t *testing.T, filter, topic string) {
	t.Helper()
	if strings.HasPrefix(filter, "$share/") {
		filter = strings.SplitN(filter, "/", 3)[2]
	}
	only := []*dsl.Rule{{Name: "R", Scope: dsl.Subscribe, Topic: filter, Else: dsl.Allow}}
	require.True(t, fuzz.NewReference(only, false).Receive(fuzz.Identity{}, topic).Allowed, "%q, %q", filter, topic)
}

// verdictOf returns what one rule says about the question of a scope.
func verdictOf(c *analysistest.Case, r *dsl.Rule, scope dsl.Scope, req request.Request) dsl.Verdict {
	rules := []*dsl.Rule{r}
	switch {
	case analysis.Refuses(scope) && r.Scope != scope:
		return dsl.NoVerdict
	case analysis.Refuses(scope):
		// An ALLOW shows only against a weaker DENY.
		first := *r
		first.Priority = 0
		rules = append(analysistest.Grants(), &first, &dsl.Rule{Name: "Rest", Priority: 1, Scope: scope, Else: dsl.Deny})
	}
	switch answer := c.Reference(rules, req); {
	case answer.Allowed:
		return dsl.Allow
	case answer.Rule == r.Name:
		return dsl.Deny
	}
	return dsl.NoVerdict
}

func requireTrace(t *testing.T, c *analysistest.Case, rules []*dsl.Rule, req request.Request, trace explain.Trace) {
	t.Helper()
	for _, r := range rules {
		i := slices.IndexFunc(trace.Candidates, func(c explain.Candidate) bool { return c.Rule.Name == r.Name })
		always := &dsl.Rule{Name: r.Name, Scope: r.Scope, Topic: r.Topic, Else: dsl.Deny}
		require.Equal(t, verdictOf(c, always, trace.Scope, req) == dsl.Deny, i >= 0, "%s\n%+v", r, req)
		if i >= 0 {
			require.Equal(t, verdictOf(c, r, trace.Scope, req), trace.Candidates[i].Verdict, "%s\n%+v", r, req)
		}
	}
	if !analysis.Refuses(trace.Scope) || !trace.Allowed {
		require.Equal(t, c.Reference(rules, req).Rule, trace.Rule)
	}
	first := slices.IndexFunc(trace.Candidates, func(c explain.Candidate) bool { return c.Verdict != dsl.NoVerdict })
	require.Equal(t, trace.Rule == "", first < 0)
	if first >= 0 {
		require.True(t, trace.Candidates[first].Decides)
		require.True(t, strings.HasPrefix(trace.Why, trace.Rule+" decides"), trace.Why)
	}
}

func TestFilterPastTheWorkLimit(t *testing.T) {
	rules := analysistest.Grants()
	const length = 500
	has := &dsl.Cond{Op: dsl.OpHas, Text: "T"}
	never := &dsl.Cond{Op: dsl.OpAnd, Args: append(slices.Repeat([]*dsl.Cond{{Op: dsl.OpWildcard}}, length), has)}
	for i := range limit.SubscribeWork/length + 10 {
		rules = append(rules, &dsl.Rule{
			Name: fmt.Sprint("R", i), Scope: dsl.SubscribeFilter, Topic: fmt.Sprint(i), Branches: []dsl.Branch{{If: never, Then: dsl.Deny}},
		})
	}
	p := analysistest.Load(t, decide.Abstain, analysistest.Text(rules))
	e := explain.New(p).Explain(request.Request{Op: request.Subscribe, Topic: "#"})
	require.Equal(t, decide.CoverageNone, e.Decision.Coverage())
	assert.Contains(t, e.Traces[len(e.Traces)-1].Why, "limit of work")
}

func TestExampleAvoidsTextThatRulesMention(t *testing.T) {
	p := analysistest.Load(t, decide.Abstain, `DEFINE RULE R WITH PRIORITY 1 FOR Subscribe TO TOPIC "a/x" ALLOW`)
	e := explain.New(p).Explain(request.Request{Op: request.Subscribe, Topic: "a/+"})
	require.Len(t, e.Traces, 2)
	assert.Equal(t, "a/x", e.Traces[0].Topic)
	assert.Equal(t, "a/x2", e.Traces[1].Topic)
}
