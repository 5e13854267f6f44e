package decide_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/limit"
)

func TestPublishRetained(t *testing.T) {
	eng := load(t,
		rule("Open 50 Publish", "", "ALLOW"),
		rule("Sys 50 PublishSys", "", "ALLOW"),
		rule("Shut 40 Publish", "shut/#", "DENY"),
		rule("Grants 1 PublishRetained", "shut/a", "ALLOW"),
		rule("Exempt 5 PublishRetained", "+/state", "ALLOW"),
		rule("Never 10 PublishRetained", "#", "DENY"),
		rule("NorHere 10 PublishRetained", "$SYS/a", "DENY"))
	c := eng.Client(ana)
	for topic, want := range map[string]string{
		"a/state": "allow (rule Open)",
		"a/cmd":   "deny (rule Never)",
		"shut/a":  "deny (rule Shut)",
		"shut/b":  "deny (rule Shut)",
		"$SYS/a":  "deny (rule NorHere)",
		"$SYS/b":  "allow (rule Sys)",
		"$other":  "allow (rule Open)",
		"a/+":     "deny (invalid)",
	} {
		assert.Equal(t, want, c.PublishRetained(topic).String(), topic)
	}
	assert.True(t, c.Publish("a/cmd").Allowed())

	require.NoError(t, eng.Put("put", text(rule("Anywhere 20 PublishRetained", "", "DENY"))))
	assert.Equal(t, "deny (rule Anywhere)", c.PublishRetained("$SYS/b").String())
	assert.Equal(t, "deny (rule Anywhere)", c.PublishRetained("$other").String())
}

func TestRefusingScopesGrantNothing(t *testing.T) {
	c := load(t, rule("A 1 PublishRetained", "", "ALLOW"), rule("B 1 SubscribeFilter", "", "ALLOW")).Client(ana)
	for _, d := range []decide.Decision{c.Publish("a"), c.PublishRetained("a"), c.Subscribe("a"), c.Receive("a")} {
		assert.Equal(t, "deny (default)", d.String())
	}
	assert.Equal(t, "deny (invalid)", c.Can(dsl.PublishRetained).String())
	assert.Equal(t, "deny (invalid)", c.Can(dsl.SubscribeFilter).String())
}

// refusers returns, for each filter, the rule that refuses it or "-".
func refusers(t *testing.T, rules []string, filters ...string) string {
	t.Helper()
	c := load(t, append(rules, rule("All 9 Subscribe", "", "ALLOW"), rule("Sys 9 SubscribeSys", "", "ALLOW"))...).Client(ana)
	names := make([]string, len(filters))
	for i, filter := range filters {
		d := c.Subscribe(filter)
		denial, refused := c.RefusesFilter(filter)
		require.Equal(t, refused, !d.Allowed(), filter)
		if names[i] = "-"; refused {
			require.Equal(t, d, denial, filter)
			require.Equal(t, decide.CoverageNone, d.Coverage(), filter)
			names[i] = d.Rule()
		}
	}
	return strings.Join(names, " ")
}

func TestSubscribeFilter(t *testing.T) {
	deep := strings.Repeat("a/", limit.Levels)
	for _, c := range []struct {
		name    string
		rules   []string
		filters []string
		want    string
	}{
		{
			"wildcard at a position",
			[]string{rule("D 5 SubscribeFilter", "rooms/+/#", "IF FILTER HAS WILDCARD AT POSITION 2 THEN DENY")},
			[]string{"rooms/+/chat", "rooms/#", "+/+/#", "#", "$share/g/rooms/#", "rooms/k7x/#", "+/k7x/chat", "news/#"},
			"D D D D D - - -",
		}, {
			"wildcard anywhere",
			[]string{rule("D 5 SubscribeFilter", "", "IF FILTER HAS WILDCARD THEN DENY")},
			[]string{"a", "a/+", "$SYS/#", "$x/+", deep + "a", deep + "#", deep + "a/+/a"},
			"- D D D - D D",
		}, {
			"the filter as written",
			[]string{rule("D 5 SubscribeFilter", "", `IF FILTER IS "#" THEN DENY`)},
			[]string{"#", "$share/g/#", "+/#"},
			"D D -",
		}, {
			"a wider filter borrows no exemption",
			[]string{rule("A 1 SubscribeFilter", "a/b/#", "ALLOW"), rule("D 5 SubscribeFilter", "a/#", "DENY")},
			[]string{"a/b/#", "a/b/+", "a/+/c", "a/#", "#", "b/#"},
			"- - D D D -",
		}, {
			"an exemption that does not count hides nothing",
			[]string{rule("A 1 SubscribeFilter", "a/b", "ALLOW"), rule("D 5 SubscribeFilter", "a/b", "DENY")},
			[]string{"a/b", "a/+"},
			"- D",
		}, {
			"precedence",
			[]string{
				rule("A 5 SubscribeFilter", "#", "ALLOW"), rule("Tie 5 SubscribeFilter", "a/a", "DENY"),
				rule("Weak 6 SubscribeFilter", "c", "DENY"), rule("Strong 4 SubscribeFilter", "+/b", "DENY"),
			},
			[]string{"a/a", "c", "a/+"},
			"Tie - Strong",
		}, {
			"$ topics",
			[]string{rule("D 5 SubscribeFilter", "#", "DENY"), rule("S 5 SubscribeFilter", "$SYS/a", "DENY")},
			[]string{"$SYS/b", "$x", "$SYS/#", "+/a"},
			"- - S D",
		}, {
			"the empty topic is not shared",
			[]string{rule("Slash 5 SubscribeFilter", "/#", `IF FILTER IS "+" THEN DENY`), rule("One 5 SubscribeFilter", "+", `IF FILTER IS NOT "+" THEN DENY`)},
			[]string{"+", "/#", "#"},
			"- - One",
		}, {
			"nor need it be matched",
			[]string{rule("A 1 SubscribeFilter", "+/+/#", "ALLOW"), rule("B 1 SubscribeFilter", "+/#", `IF FILTER IS "#" THEN ALLOW`), rule("D 5 SubscribeFilter", "", "DENY")},
			[]string{"#", "/#", "a/#"},
			"- - D",
		},
	} {
		assert.Equal(t, c.want, refusers(t, c.rules, c.filters...), c.name)
	}
}

func TestRefusalOverrulesPartialButNotADeny(t *testing.T) {
	c := load(t, rule("Some 5 Subscribe", "a/b", "ALLOW"), rule("Shut 5 Subscribe", "shut/#", "DENY"), rule("Form 1 SubscribeFilter", "", "DENY")).Client(ana)
	for filter, want := range map[string]string{"a/+": "deny (rule Form)", "shut/+": "deny (rule Shut)", "b/+": "deny (default)", "a+": "deny (invalid)"} {
		assert.Equal(t, want, c.Subscribe(filter).String(), filter)
		assert.Equal(t, decide.CoverageNone, c.Subscribe(filter).Coverage(), filter)
		_, refused := c.RefusesFilter(filter)
		assert.True(t, refused, filter)
	}
	assert.True(t, c.Receive("a/b").Allowed())
}

func TestImpliedOppositeInRefusingScopes(t *testing.T) {
	eng := decide.New(decide.WithMissingElse(decide.Opposite))
	require.NoError(t, eng.Load("p.lot", text(
		rule("Pub 9 Publish", "", "ALLOW"), rule("Sub 9 Subscribe", "", "ALLOW"),
		rule("OnlyBob 1 PublishRetained", "a", `IF USER IS "bob" THEN ALLOW`),
		rule("NotBob 1 SubscribeFilter", "a/+", `IF USER IS "bob" THEN DENY`),
		rule("Never 5 SubscribeFilter", "", "DENY"))))
	c := eng.Client(ana)
	assert.Equal(t, "deny (rule OnlyBob)", c.PublishRetained("a").String())
	assert.Equal(t, "allow (rule Sub)", c.Subscribe("a/+").String())
	assert.Equal(t, "deny (rule Never)", c.Subscribe("a/#").String())
}

func TestFilterPastTheWorkLimitIsRefused(t *testing.T) {
	subscribe := func(tests int) decide.Decision {
		rules := []string{rule("All 9 Subscribe", "#", "ALLOW")}
		for i := range 3 {
			rules = append(rules, rule(fmt.Sprint("D", i, " 1 SubscribeFilter"), fmt.Sprint(i), "IF "+strings.Repeat(`FILTER IS "a" OR `, tests)+"USER HAS T THEN DENY"))
		}
		return load(t, rules...).Client(ana).Subscribe("#")
	}
	assert.True(t, subscribe(limit.SubscribeWork/4).Allowed())
	cut := subscribe(limit.SubscribeWork / 2)
	assert.Equal(t, "deny (default)", cut.String())
	assert.Equal(t, decide.CoverageNone, cut.Coverage())
}

func TestRefusalOverrulesCoveragePastItsWorkLimit(t *testing.T) {
	var tests []string
	for i := range limit.SubscribePositions + 1 {
		tests = append(tests, fmt.Sprintf(`TOPIC POSITION 1 IS "%d"`, i))
	}
	eng := load(t, rule("Never 1 Subscribe", "#", "IF ("+strings.Join(tests, " OR ")+") AND USER HAS Missing THEN ALLOW"))
	assert.Equal(t, "deny (partial)", eng.Client(ana).Subscribe("+").String())
	require.NoError(t, eng.Put("put", text(rule("Form 1 SubscribeFilter", "", "DENY"))))
	assert.Equal(t, "deny (rule Form)", eng.Client(ana).Subscribe("+").String())
}
