package coverage_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/compile"
	"github.com/topicacl/topicacl/internal/engine/coverage"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/limit"
)

// A fixture is a policy, and the user ana of the site north.
type fixture struct {
	t      *testing.T
	policy *compile.Snapshot
	eval   *guard.Eval
}

// newFixture takes rules of one scope as "name pattern body", the strongest first.
func newFixture(t *testing.T, scope dsl.Scope, groups []string, rules ...string) fixture {
	t.Helper()
	var text []byte
	for i, r := range rules {
		f := strings.SplitN(r, " ", 3)
		text = fmt.Appendf(text, "DEFINE RULE %s WITH PRIORITY %d FOR %v TO TOPIC %q %s\n", f[0], i, scope, f[1], f[2])
	}
	src, err := dsl.NewSource("p.lot", text)
	require.NoError(t, err)
	parsed, _, err := compile.Parse(compile.Options{}, src)
	require.NoError(t, err)
	var subject guard.Subject
	subject.Init("ana", "", []string{"tag"}, groups, map[string]string{"site": "north"}, netip.Addr{})
	policy := parsed.Compile()
	return fixture{t, policy, &guard.Eval{Code: &policy.Index().Base.Code, Subject: &subject}}
}

func (f fixture) ask(filter string) (index.Rules, *guard.Eval, *guard.Topic) {
	var split guard.Topic
	split.Text = filter
	require.True(f.t, split.SplitFilter(), filter)
	return f.policy.Index().Rules(index.Subscribing, filter), f.eval, &split
}

// of lists the verdicts that a filter's topics get, each with its rule.
func (f fixture) of(filter string) string {
	answer := coverage.Of(f.ask(filter))
	if answer.Cut {
		return "cut"
	}
	var words []string
	for i, v := range []coverage.Verdict{answer.Denied, answer.Allowed} {
		if v.Seen {
			words = append(words, []string{"deny:", "allow:"}[i]+f.policy.RuleName(v.Rank))
		}
	}
	return strings.Join(words, " ")
}

func TestOf(t *testing.T) {
	f := newFixture(t, dsl.Subscribe, nil,
		"Shield a/secret/x ALLOW", "Secret a/secret/+ DENY", "A a/# ALLOW",
		"Parent b ALLOW", "Children b/+/# ALLOW", "Slash /+/# ALLOW", "One c/+ ALLOW")
	for filter, want := range map[string]string{
		"a/b/#":      "allow:A",
		"a/+":        "allow:A",
		"a/+/x":      "allow:A", // the deny overlaps it, but never decides
		"a/+/y":      "deny:Secret allow:A",
		"a/secret/y": "deny:Secret",
		"b/#":        "allow:Parent", // by two rules together
		"/#":         "allow:Slash",
		"c/#":        "deny: allow:One",
		"d/#":        "deny:",
	} {
		assert.Equal(t, want, f.of(filter), filter)
	}
}

func TestExamplesPassPositionTests(t *testing.T) {
	for cond, want := range map[string]string{
		`USER IS TOPIC POSITION 2`:                                        "+/ana/+",
		`TOPIC POSITION 2 IS "s-" + ATTRIBUTE site + USER`:                "+/s-northana/+",
		`TOPIC POSITION 2 IS "s-" + ATTRIBUTE missing`:                    "",
		`USER IN GROUP TOPIC POSITION 1 AND TOPIC POSITION 1 IS NOT "g1"`: "g2/+/+",
		`USER IN GROUP TOPIC POSITION 2 AND USER IS TOPIC POSITION 2`:     "",
		`USER IN GROUP TOPIC POSITION 3 AND TOPIC POSITION 3 IS "$g"`:     "+/+/$g",
		`USER IN GROUP TOPIC POSITION 1 AND TOPIC POSITION 1 IS "$g"`:     "", // which a wildcard does not match
		`USER IN GROUP TOPIC POSITION 2 AND TOPIC POSITION 2 IS "tag"`:    "",
	} {
		f := newFixture(t, dsl.Subscribe, []string{"g1", "g2", "$g", "", "+", "a/b"}, "R # IF "+cond+" THEN ALLOW")
		answer, examples := coverage.Examples(f.ask("+/+/+"))
		assert.Equal(t, want, examples[rank.Allow], cond)
		assert.False(t, answer.Cut, cond)
		plain := coverage.Of(f.ask("+/+/+"))
		assert.Equal(t, []bool{answer.Denied.Seen, answer.Allowed.Seen}, []bool{plain.Denied.Seen, plain.Allowed.Seen}, cond)
	}
}

func TestLongTopicsAreProbedUpToTheLongest(t *testing.T) {
	of := func(groupLen int) string {
		return newFixture(t, dsl.Subscribe, []string{strings.Repeat("g", groupLen)}, "R a/+ IF USER IN GROUP TOPIC POSITION 2 THEN ALLOW").of("a/+")
	}
	assert.Equal(t, "deny: allow:R", of(limit.TopicBytes-len("a/")))
	assert.Equal(t, "cut", of(limit.TopicBytes))
}

func TestGroupsAreChargedToTheWorkLimit(t *testing.T) {
	of := func(n int, format string) string {
		groups := make([]string, n)
		for i := range groups {
			groups[i] = fmt.Sprintf(format, i)
		}
		return newFixture(t, dsl.Subscribe, groups, "R # IF USER IN GROUP TOPIC POSITION 1 AND USER HAS Missing THEN ALLOW").of("+")
	}
	assert.Equal(t, "deny:", of(1000, "g%d"))
	assert.Equal(t, "cut", of(limit.SubscribeWork/2, "g%d"))
	assert.Equal(t, "cut", of(limit.SubscribeWork, "no/level%d"))
}

func TestRefusalNamesTheStrongestDenyThatCounts(t *testing.T) {
	rules := []string{"Narrow a/1 ALLOW", "Absent a/2 IF USER HAS Missing THEN DENY"}
	for i := 40; i > 0; i-- { // against the order of the walk
		rules = append(rules, fmt.Sprintf("D%d a/%[1]d DENY", i))
	}
	f := newFixture(t, dsl.SubscribeFilter, nil, append(rules, "Wide # ALLOW", "Weak b DENY")...)
	for filter, want := range map[string]string{"a/+": "D40", "+/2": "D2", "+/1": "D1", "a/1": "", "+": ""} {
		_, e, split := f.ask(filter)
		r, refused := coverage.Refusal(f.policy.Index(), e, split)
		assert.Equal(t, want, f.policy.RuleName(r), filter)
		assert.Equal(t, want != "", refused, filter)
	}
}
