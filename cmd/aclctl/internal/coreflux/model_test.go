package coreflux_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/coreflux"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
)

var policies = flag.Uint64("policies", 120, "how many random policies to compare with the model")

// This file is a plain model of Coreflux as its vendor documents it. It shares no code with
// the importer or the engine.

type test struct {
	text  string
	holds func(id decide.Identity, levels []string) bool
}

func userIs(name string) test {
	return test{fmt.Sprintf("USER IS %q", name), func(id decide.Identity, _ []string) bool { return id.User == name }}
}

func has(tag string) test {
	return test{"USER HAS " + tag, func(id decide.Identity, _ []string) bool { return slices.Contains(id.Tags, tag) }}
}

func not(t test) test {
	return test{"NOT (" + t.text + ")", func(id decide.Identity, levels []string) bool { return !t.holds(id, levels) }}
}

func or(a, b test) test {
	return test{a.text + " OR " + b.text, func(id decide.Identity, levels []string) bool { return a.holds(id, levels) || b.holds(id, levels) }}
}

var ownLevel = test{"CLIENTID IS TOPIC POSITION 2", func(id decide.Identity, levels []string) bool {
	return len(levels) > 1 && levels[1] == id.ClientID
}}

type modelRule struct {
	priority       int
	scope, pattern string
	tests          []test
	verdicts       []string // one for each test, and perhaps one for the ELSE
}

func (r modelRule) lot(name string) string {
	text := fmt.Sprintf("DEFINE RULE %s WITH PRIORITY %d FOR %s", name, r.priority, r.scope)
	if r.pattern != "" {
		text += fmt.Sprintf(" TO TOPIC %q", r.pattern)
	}
	clauses := slices.Clone(r.verdicts)
	for i, t := range r.tests {
		clauses[i] = "IF " + t.text + " THEN " + clauses[i]
	}
	return text + " " + strings.Join(clauses, " ELSE ")
}

type broker struct {
	rules []modelRule
	old   bool
	// dollarIsPlain lets a leading wildcard match a "$" level, which is not documented either way.
	dollarIsPlain bool
}

func (b broker) builtIn() []modelRule {
	rules := []modelRule{
		{1000000, "Connect", "", nil, []string{"ALLOW"}},
		{1000000, "Publish", "#", nil, []string{"ALLOW"}},
		{1000000, "Subscribe", "#", nil, []string{"ALLOW"}},
	}
	locked := func(scope, pattern, tag string) modelRule {
		return modelRule{10, scope, pattern, []test{or(userIs("root"), has(tag))}, []string{"ALLOW", "DENY"}}
	}
	if b.old {
		return rules
	}
	return append(rules,
		locked("SubscribeSys", "$SYS/#", "AllowedSystemConfiguration"),
		locked("PublishSys", "$SYS/Coreflux/Command", "AllowedSystemConfiguration"),
		locked("RuleManagementCreation", "", "AllowedSystemConfiguration"),
		locked("UserManagementRemove", "", "AllowedUserManagement"))
}

// matches takes a filter's wildcards for text.
func matches(pattern, levels []string) bool {
	switch {
	case len(pattern) > 0 && pattern[0] == "#":
		return true
	case len(pattern) == 0 || len(levels) == 0:
		return len(pattern) == len(levels)
	}
	return (pattern[0] == "+" || pattern[0] == levels[0]) && matches(pattern[1:], levels[1:])
}

func (b broker) verdict(r modelRule, id decide.Identity, levels []string) string {
	for i, t := range r.tests {
		if t.holds(id, levels) {
			return r.verdicts[i]
		}
	}
	switch last := r.verdicts[len(r.verdicts)-1]; {
	case len(r.verdicts) > len(r.tests):
		return last
	case b.old:
		return ""
	case last == "DENY":
		return "ALLOW"
	}
	return "DENY"
}

func (b broker) allows(id decide.Identity, scope, topic string) bool {
	levels := strings.Split(topic, "/")
	hidden := strings.HasPrefix(topic, "$") && !b.dollarIsPlain
	if levels[0] == "$SYS" {
		scope, hidden = scope+"Sys", false
	}
	best, allowed := 1<<30, false
	for _, r := range append(b.builtIn(), b.rules...) {
		if r.scope != scope || r.pattern != "" && (!matches(strings.Split(r.pattern, "/"), levels) || hidden && r.pattern[0] != '$') {
			continue
		}
		if v := b.verdict(r, id, levels); v != "" && (r.priority < best || r.priority == best && v == "DENY") {
			best, allowed = r.priority, v == "ALLOW"
		}
	}
	return allowed || scope == "Connect" && id.User == "root"
}

func pick[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

func randomRule(rng *rand.Rand, old bool) modelRule {
	r := modelRule{priority: pick(rng, 100, 100, 200, 999000, 1000000)}
	if old {
		r.priority = pick(rng, 1, 2, 2, 100)
	}
	tests := []test{userIs("ana"), userIs("root"), userIs(""), has("AllowedSystemConfiguration"), has("AllowedUserManagement")}
	switch r.scope = pick(rng, "Publish", "Publish", "Subscribe", "Subscribe", "Subscribe", "Connect", "PublishSys", "SubscribeSys",
		"RuleManagementCreation", "UserManagementRemove", "ActionManagementRun"); r.scope {
	case "Publish", "Subscribe":
		r.pattern, tests = pick(rng, "#", "#", "a/#", "a/+", "a/b", "+/b", "a/+/#", "+", "b/+/a", "$x/#", "$SYS/#"), append(tests, ownLevel)
	case "PublishSys", "SubscribeSys":
		r.pattern = pick(rng, "#", "$SYS/#", "$SYS/+", "$SYS/+/Command", "$SYS/a/#")
	}
	for range pick(rng, 0, 1, 1, 1, 2) {
		a, b := pick(rng, tests...), pick(rng, tests...)
		r.tests = append(r.tests, pick(rng, a, a, not(a), or(a, b)))
	}
	for range max(1, len(r.tests)+rng.IntN(2)) {
		r.verdicts = append(r.verdicts, pick(rng, "ALLOW", "DENY"))
	}
	return r
}

var (
	clients = []decide.Identity{
		{ClientID: "a"},
		{User: "ana", ClientID: "b"},
		{User: "root", ClientID: "c"},
		{User: "ops", ClientID: "a", Tags: []string{"AllowedSystemConfiguration"}},
		{User: "hr", ClientID: "b", Tags: []string{"AllowedUserManagement"}},
	}
	topics  = []string{"a", "b", "a/a", "a/b", "b/b", "a/b/a", "b/a/a", "$x/b", "$y", "$SYS/a", "$SYS/a/b", "$SYS/Coreflux/Command"}
	filters = []string{"#", "+", "a/#", "a/+", "+/b", "+/#", "a/b/#", "b/+/a", "$x/#", "$SYS/#", "$SYS/a/+"}
)

// TestAgainstModel checks that an import never allows more than the model, and allows less
// only after a warning.
func TestAgainstModel(t *testing.T) {
	seen := map[string]int{}
	for seed := range *policies {
		rng := rand.New(rand.NewPCG(seed, 0))
		b := broker{old: seed%3 == 0}
		files := []decide.File{{Name: "a.lot"}, {Name: "b.lot"}}
		for i := range 2 + rng.IntN(6) {
			b.rules = append(b.rules, randomRule(rng, b.old))
			f := &files[rng.IntN(2)]
			f.Data = append(f.Data, b.rules[i].lot(fmt.Sprint("R", i))+pick(rng, "\n", " // c\n", " /* c */ ", "\r\nDEFINE MODEL M\r\n")...)
		}
		result, err := coreflux.Import(files, coreflux.Options{Before214: b.old})
		if err != nil {
			require.Regexp(t, `matches no "\$" topic|no rule that Coreflux would consult`, err.Error())
			seen["refused"]++
			continue
		}
		eng := decide.New()
		require.NoError(t, eng.Load("policy.lot", result.Policy))
		for _, id := range clients {
			compareClient(t, b, result, id, eng.Client(id), seen)
		}
	}
	t.Log(seen)
	assert.Less(t, seen["refused"], int(*policies/10))
	assert.Greater(t, min(seen["allowed"], seen["denied"], 10*seen["less"]), int(*policies*10))
}

func compareClient(t *testing.T, b broker, result *imported.Report, id decide.Identity, c *decide.Client, seen map[string]int) {
	t.Helper()
	lenient := b
	lenient.dollarIsPlain = true
	warned := func(words ...string) bool {
		return slices.ContainsFunc(words, func(w string) bool { return strings.Contains(string(result.Policy), w) })
	}
	compare := func(ours decide.Decision, scope, topic string, excused bool) {
		switch theirs := b.allows(id, scope, topic); {
		case ours.Allowed() && theirs && lenient.allows(id, scope, topic):
			seen["allowed"]++
		case !ours.Allowed() && !theirs:
			seen["denied"]++
		case !ours.Allowed() && excused:
			seen["less"]++
		default:
			require.Failf(t, "the model differs", "%+v %s %s: %v\n%s", id, scope, topic, ours, result.Policy)
		}
	}
	// Administrators get nothing from the locked rules, which are not written out.
	isAdmin := !b.old && (id.User == "root" || id.Tags != nil)
	for _, topic := range topics {
		excused := isAdmin && strings.HasPrefix(topic, "$SYS")
		compare(c.Publish(topic), "Publish", topic, excused)
		compare(c.Receive(topic), "Subscribe", topic, excused)
	}
	for _, filter := range filters {
		excused := strings.HasPrefix(filter, "$SYS") && isAdmin
		compare(c.Subscribe(filter), "Subscribe", filter, excused || warned("wider filter", "wildcard as text", "also decides a subscription"))
	}
	compare(c.Connect(), "Connect", "", false)
	compare(c.Can(dsl.ActionManagementRun), "ActionManagementRun", "", false)
	compare(c.Can(dsl.RuleManagementCreation), "RuleManagementCreation", "", isAdmin)
	compare(c.Can(dsl.UserManagementRemove), "UserManagementRemove", "", isAdmin)
}
