package diff_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/analysistest"
	"github.com/topicacl/topicacl/internal/analysis/diff"
	"github.com/topicacl/topicacl/internal/analysis/lint"
	"github.com/topicacl/topicacl/internal/gen"
	"github.com/topicacl/topicacl/internal/program/request"
)

// pluginAnswer is -1 where Mosquitto's plugin denies a publish, 1 where it allows, and 0
// where it leaves the answer to other plugins.
func pluginAnswer(p *analysis.Policy, req request.Request) int {
	c := p.Client(req)
	d, foreign := c.Publish(req.Topic), analysis.IsControl(req.Topic)
	if foreign && d.Allowed() {
		d = c.Control(dsl.Publish, req.Topic)
	}
	switch {
	case d.Allowed():
		return 1
	case foreign && d.Reason() == decide.ReasonDefault:
		return 0
	}
	return -1
}

// TestControlAgainstBruteForce takes one rule out of a policy. Diff must see whether that
// changes an answer of the plugin, and if it does, lint must not call the rule dead.
func TestControlAgainstBruteForce(t *testing.T) {
	var requests []request.Request
	for _, topic := range []string{"x", "$x", "$CONTROL", "$CONTROL/a", "$CONTROL/x", "$CONTROL/a/x", "$CONTROL/topicacl/v1", "$CONTROL/topicacl/x"} {
		for _, user := range []string{"a", "u"} {
			for _, tags := range [][]string{nil, {"T"}} {
				requests = append(requests, request.Request{Op: request.Publish, Topic: topic, User: user, Tags: tags})
			}
		}
	}
	seen := map[string]uint64{}
	for seed := range 2 * *policies {
		g := gen.New(seed, nil)
		var rules []string
		for range 2 + g.Intn(4) {
			rules = append(rules, fmt.Sprintf("%d Publish %s %s %s", g.Intn(4),
				gen.Pick(g, "", "", `TO TOPIC "$CONTROL/#"`, `TO TOPIC "$CONTROL/a"`, `TO TOPIC "$CONTROL/+/+"`, `TO TOPIC "$CONTROL/topicacl/v1"`),
				gen.Pick(g, "", `IF USER IS "a" THEN`, `IF USER HAS T THEN`, `IF USER HAS T THEN DENY ELSE`), gen.Pick(g, "ALLOW", "ALLOW", "DENY")))
		}
		text := policy(rules...)
		if !strings.Contains(text, "$CONTROL") {
			continue
		}
		before, after := analysistest.Load(t, decide.Abstain, text), analysistest.Load(t, decide.Abstain, policy(rules[1:]...))
		report := diff.Compare(before, after, diff.Options{})
		require.Empty(t, report.Doubts, text)
		for _, change := range report.Changes {
			if change.Control {
				seen["control"]++
				was, now := pluginAnswer(before, change.Request), pluginAnswer(after, change.Request)
				require.NotEqual(t, was, now, text)
				require.Equal(t, []bool{now > was, was == 0, now == 0}, []bool{change.Gained, change.Old == nil, change.New == nil}, text)
				require.Equal(t, before.Ask(change.Request).Allowed(), after.Ask(change.Request).Allowed(), text)
			}
		}
		if !slices.ContainsFunc(requests, func(req request.Request) bool { return pluginAnswer(before, req) != pluginAnswer(after, req) }) {
			seen["same"]++
			continue
		}
		require.NotEmpty(t, report.Changes, text)
		for _, f := range lint.Run(before, lint.Options{}).Findings {
			require.False(t, f.Check == lint.NeverDecides && f.Rule.Name == "R1", text)
		}
	}
	assert.Greater(t, min(seen["control"], seen["same"]), *policies/10, seen)
}
