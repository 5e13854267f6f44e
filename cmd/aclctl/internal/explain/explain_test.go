package explain_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/analysis/analysistest"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/explain"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/gen"
	"github.com/topicacl/topicacl/internal/program/request"
)

// TestAgainstReference checks each trace by putting the request to one rule at a time.
func TestAgainstReference(t *testing.T) {
	seen := map[string]int{}
	for seed := range uint64(100) {
		c := &analysistest.Case{Gen: gen.New(seed, nil), MissingElse: decide.MissingElse(seed % 5 / 4)}
		rules := c.Policy(dsl.Subscribe)
		x := explain.New(analysistest.Load(t, c.MissingElse, analysistest.Text(rules)))
		for range 10 {
			id := c.Identity()
			req := request.Request{Op: request.Subscribe, Topic: c.Filter(rules, id), User: id.User, ClientID: id.ClientID, Tags: id.Tags, Groups: id.Groups}
			if c.OneIn(8) {
				req.Op, req.Topic = gen.Pick(c.Gen, gen.PlainScopes...).String(), ""
			}
			e, err := x.Explain(req)
			require.NoError(t, err)
			seen[e.Decision.Reason().String()]++

			var verdicts []bool
			for _, trace := range e.Traces {
				verdicts = append(verdicts, trace.Decision.Allowed())
				one := req
				if req.HasTopic() {
					one.Op, one.Topic = request.Receive, trace.Topic
					requireMatches(t, req.Topic, trace.Topic)
				}
				requireTrace(t, c, rules, one, trace)
			}
			want := map[decide.Reason][]bool{
				decide.ReasonRule: {e.Decision.Allowed()}, decide.ReasonDefault: {false}, decide.ReasonPartial: {true, false},
			}
			require.Equal(t, want[e.Decision.Reason()], verdicts, "seed %d: %+v", seed, req)
		}
	}
	for _, reason := range []string{"rule", "default", "invalid", "partial"} {
		assert.Greater(t, seen[reason], 20, reason)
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

func requireTrace(t *testing.T, c *analysistest.Case, rules []*dsl.Rule, req request.Request, trace explain.Trace) {
	t.Helper()
	for _, r := range rules {
		i := slices.IndexFunc(trace.Candidates, func(c explain.Candidate) bool { return c.Rule.Name == r.Name })
		always := &dsl.Rule{Name: r.Name, Scope: r.Scope, Topic: r.Topic, Else: dsl.Allow}
		require.Equal(t, c.Reference([]*dsl.Rule{always}, req).Allowed, i >= 0, "%s\n%+v", r, req)
		if i < 0 {
			continue
		}
		alone, got := c.Reference([]*dsl.Rule{r}, req), trace.Candidates[i]
		require.Equal(t, alone.Rule == "", got.Verdict == dsl.NoVerdict, "%s\n%+v", r, req)
		require.Equal(t, alone.Allowed, got.Verdict == dsl.Allow, "%s\n%+v", r, req)
	}
	winner := c.Reference(rules, req).Rule
	first := slices.IndexFunc(trace.Candidates, func(c explain.Candidate) bool { return c.Verdict != dsl.NoVerdict })
	require.Equal(t, winner == "", first < 0)
	if first >= 0 {
		require.True(t, trace.Candidates[first].Decides)
		require.True(t, strings.HasPrefix(trace.Why, winner+" decides"), trace.Why)
	}
}

func TestExampleAvoidsTextThatRulesMention(t *testing.T) {
	p := analysistest.Load(t, decide.Abstain, `DEFINE RULE R WITH PRIORITY 1 FOR Subscribe TO TOPIC "a/x" ALLOW`)
	e, err := explain.New(p).Explain(request.Request{Op: request.Subscribe, Topic: "a/+"})
	require.NoError(t, err)
	require.Len(t, e.Traces, 2)
	assert.Equal(t, "a/x", e.Traces[0].Topic)
	assert.Equal(t, "a/x2", e.Traces[1].Topic)
}
