package logic_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/analysis/analysistest"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/gen"
)

// TestFilterFormulas puts every short filter to every short pattern, and to each test.
func TestFilterFormulas(t *testing.T) {
	var rules []*dsl.Rule
	for _, pattern := range append(analysistest.Filters(3, "", "a", "$a"), "") {
		rules = append(rules, &dsl.Rule{Topic: pattern, Else: dsl.Deny}, &dsl.Rule{Topic: pattern, Else: dsl.Allow})
	}
	tests := []*dsl.Cond{{Op: dsl.OpWildcard}, {Op: dsl.OpWildcard, Level: 1}, {Op: dsl.OpWildcard, Level: 2}, {Op: dsl.OpWildcard, Level: 64}}
	for _, filter := range analysistest.Filters(2, "", "a") {
		tests = append(tests, &dsl.Cond{Op: dsl.OpFilterIs, Text: filter})
	}
	for _, test := range tests {
		rules = append(rules, &dsl.Rule{Branches: []dsl.Branch{{If: test, Then: dsl.Deny}}})
	}
	filters := append(analysistest.Filters(3, "", "a", "$a"), "b", "a/b", "+/+/+/+", strings.Repeat("a/", 63)+"+", strings.Repeat("a/", 64)+"#")

	table := logic.NewTable()
	s := logic.NewSolver(table)
	for _, r := range rules {
		r.Name, r.Scope = "R", dsl.SubscribeFilter
		policy, counts := []*dsl.Rule{r}, table.Topics(r, r.Else)
		if r.Else == dsl.Allow {
			policy = append(policy, &dsl.Rule{Name: "Rest", Priority: 1, Scope: r.Scope, Else: dsl.Deny})
		} else if len(r.Branches) > 0 {
			counts = table.Cond(r.Branches[0].If, dsl.Deny)
		}
		ref, valid := fuzz.NewReference(policy, false), table.Topics(&dsl.Rule{Scope: r.Scope}, dsl.Deny)
		for _, filter := range filters {
			holds := counts
			if _, refused := ref.RefusesFilter(fuzz.Identity{}, filter); refused == (r.Else == dsl.Allow) {
				holds = counts.Not()
			}
			is := table.Cond(&dsl.Cond{Op: dsl.OpFilterIs, Text: filter}, dsl.Deny)
			s.Work = 1_000_000
			if s.Solve(valid, is, holds.Not()) != logic.None || s.Solve(valid, is, holds) != logic.Found || s.Witness().Filter != filter {
				require.Failf(t, "wrong formula", "%q against %s", filter, r)
			}
		}
	}
}

// clauses returns a random AND of ORs, for a rule that gives either verdict.
func clauses(t *testing.T, g *gen.Gen, n int, tests []string) *dsl.Rule {
	t.Helper()
	var all []string
	for range n {
		var options []string
		for range gen.Pick(g, 1, 2, 2, 3) {
			options = append(options, gen.Pick(g, "", "NOT ")+gen.Pick(g, tests...))
		}
		all = append(all, "("+strings.Join(options, " OR ")+")")
	}
	r := parse(t, "+/+", strings.Join(all, " AND "))
	r.Branches[0].Then = gen.Pick(g, dsl.Allow, dsl.Deny)
	return r
}

// TestClausesOverClients looks for a counterexample to each proof among all clients over a
// few words. The solver sees no engine here, so nothing else would catch a bad witness.
func TestClausesOverClients(t *testing.T) {
	type request struct {
		id    fuzz.Identity
		topic string
	}
	var named, placed, grouped []request
	words := []string{"", "a", "b", "aa", "ab", "ba", "aab", "aba", "c"}
	for _, user := range words {
		for _, client := range words {
			for _, value := range words {
				named = append(named, request{fuzz.Identity{User: user, ClientID: client, Attributes: map[string]string{"k": value}}, "a/" + value})
			}
		}
	}
	var networks []string
	for _, text := range []string{"", "10.0.0.0", "10.0.0.1", "10.0.0.2", "10.0.0.3", "10.0.0.4", "9.0.0.0", "::1", "::2"} {
		addr, _ := netip.ParseAddr(text)
		placed = append(placed, request{fuzz.Identity{Address: addr}, "a/a"})
	}
	for _, network := range []string{"10.0.0.0", "10.0.0.1", "10.0.0.3", "10.0.0.0/31", "10.0.0.2/31", "10.0.0.0/30", "10.0.0.0/8", "0.0.0.0/0", "::/0", "::1"} {
		networks = append(networks, fmt.Sprintf("ADDRESS IN %q", network))
	}
	for i := range 1 << 10 {
		texts := []string{"", "a", "b", "c"}
		r := request{fuzz.Identity{User: texts[i&3]}, texts[i>>2&3] + "/" + texts[i>>4&3]}
		for n, group := range texts {
			if i>>(6+n)&1 != 0 {
				r.id.Groups = append(r.id.Groups, group)
			}
		}
		grouped = append(grouped, r)
	}

	for name, c := range map[string]struct {
		requests []request
		tests    []string
	}{
		"names": {named, []string{
			`CLIENTID IS USER`, `USER IS CLIENTID`, `USER IS USER`, `CLIENTID STARTS WITH USER`, `CLIENTID STARTS WITH USER + "a"`, `USER STARTS WITH "a"`,
			`CLIENTID STARTS WITH "ab"`, `ATTRIBUTE k IS USER + CLIENTID`, `ATTRIBUTE k STARTS WITH CLIENTID`, `USER IS ""`, `CLIENTID IS "a"`,
			`ATTRIBUTE k IS ""`, `ATTRIBUTE k IS TOPIC POSITION 2`,
		}},
		"addresses": {placed, networks},
		"groups": {grouped, []string{
			`USER IN GROUP TOPIC POSITION 1`, `USER IN GROUP TOPIC POSITION 2`, `USER IN GROUP "a"`, `USER IN GROUP "b"`, `USER IS "a"`,
			`TOPIC POSITION 1 IS "a"`, `TOPIC POSITION 2 IS "b"`, `USER IS TOPIC POSITION 1`, `USER IS TOPIC POSITION 2`,
		}},
	} {
		answers := map[logic.Answer]int{}
		for seed := range uint64(400) {
			r := clauses(t, gen.New(seed, nil), 9, c.tests)
			answer, _ := solve(t, r)
			if answers[answer]++; answer == logic.None {
				ref := fuzz.NewReference([]*dsl.Rule{r}, false)
				require.False(t, slices.ContainsFunc(c.requests, func(q request) bool { return ref.Publish(q.id, q.topic).Rule != "" }), "%s", r)
			}
		}
		t.Log(name, answers)
		assert.Greater(t, min(answers[logic.Found], answers[logic.None]), 60, name)
		assert.Less(t, answers[logic.Opaque]+answers[logic.OutOfWork], 4, name)
	}
}
