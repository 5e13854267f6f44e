package logic_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/analysis/logic"
)

func parse(t *testing.T, pattern, cond string) *dsl.Rule {
	t.Helper()
	f, err := dsl.Parse("a.lot", fmt.Appendf(nil, `DEFINE RULE R WITH PRIORITY 1 FOR Publish TO TOPIC "%s" IF %s THEN ALLOW`, pattern, cond))
	require.NoError(t, err)
	return f.Rules[0]
}

// solve also checks any witness on the reference evaluator.
func solve(t *testing.T, r *dsl.Rule) (logic.Answer, logic.Witness) {
	t.Helper()
	table := logic.NewTable()
	s := logic.NewSolver(table)
	s.Work = 10_000_000
	answer := s.Solve(table.Topics(r, dsl.Allow), table.Cond(r.Branches[0].If, r.Branches[0].Then))
	w := s.Witness()
	if answer == logic.Found {
		id := fuzz.Identity{User: w.User, ClientID: w.ClientID, Tags: w.Tags, Groups: w.Groups, Attributes: w.Attributes, Address: w.Address}
		require.Equal(t, r.Name, fuzz.NewReference([]*dsl.Rule{r}, false).Publish(id, w.Topic).Rule, "%s\n%+v", r, w)
	}
	return answer, w
}

func TestSolve(t *testing.T) {
	deep := strings.Repeat("+/", 63) + "+"
	for _, c := range []struct {
		pattern, cond string
		want          logic.Answer
	}{
		{"#", `USER IS "a" AND USER MATCHES "b"`, logic.None},
		{"#", `USER IS "a" AND CLIENTID IS "b"`, logic.Found},
		{"#", `USER HAS T AND NOT USER IN GROUP "T"`, logic.Found},
		{"#", `USER IS NOT "someone" AND CLIENTID IS NOT "" AND CLIENTID IS NOT "some-client" AND TOPIC POSITION 1 IS NOT "x"`, logic.Found},
		{"a/+", `USER IS TOPIC POSITION 3`, logic.None},
		{"a/#", `USER IS TOPIC POSITION 64`, logic.Found},
		{deep, `USER IS TOPIC POSITION 64`, logic.Found},
		{"a//b", `USER IS TOPIC POSITION 2`, logic.None},
		{"a//b", `TOPIC POSITION 2 IS ""`, logic.None},
		{"/#", `USER HAS T`, logic.Found},
		{"a", `USER IS TOPIC POSITION 1 AND USER IS NOT "a"`, logic.None},
		{"#", `USER IS TOPIC POSITION 1 AND USER IS "$a"`, logic.None},
		{"#", `USER IS TOPIC POSITION 2 AND USER IS "$a"`, logic.Found},
		{"#", `USER IS TOPIC POSITION 2 AND USER IS "a/b"`, logic.None},
		{"#", `TOPIC POSITION 2 IS "a" + USER AND USER IS ""`, logic.None},
		{"a/b", `USER IS "" AND TOPIC POSITION 2 IS NOT "b" + USER`, logic.Found},
		{"#", `USER IS TOPIC POSITION 1 AND CLIENTID IS TOPIC POSITION 1 AND USER IS TOPIC POSITION 2 AND CLIENTID IS NOT TOPIC POSITION 2`, logic.None},
		{"dev-7", `TOPIC POSITION 1 IS "dev-" + CLIENTID AND CLIENTID IS NOT "7"`, logic.None},
		{"abc", `TOPIC POSITION 1 IS USER + CLIENTID AND USER IS NOT "a"`, logic.Found},
		{"abc", `TOPIC POSITION 1 IS USER + CLIENTID AND USER IS NOT "a" AND CLIENTID IS NOT "c"`, logic.None},
		{"aba", `TOPIC POSITION 1 IS USER + USER`, logic.None},
		{"+", `TOPIC POSITION 1 IS "dev-" + USER AND TOPIC POSITION 1 IS "gw-" + CLIENTID`, logic.None},
		{"+", `TOPIC POSITION 1 IS "dev-" + USER AND TOPIC POSITION 1 IS CLIENTID + "-x"`, logic.Found},
		{"+", `TOPIC POSITION 1 IS "a" + USER AND TOPIC POSITION 1 IS USER + "b"`, logic.None},
		{"+", `TOPIC POSITION 1 IS "a" + USER AND TOPIC POSITION 1 IS USER + "a" AND USER IS NOT "a"`, logic.Found},
		// Only names that are halves of a character would do: possible, but not to be shown.
		{"é", `TOPIC POSITION 1 IS USER + CLIENTID`, logic.Opaque},
		{"#", `USER IS "ana" AND USER MATCHES REGEX "^dev-"`, logic.None},
		{"ana", `USER IS TOPIC POSITION 1 AND USER MATCHES REGEX "^dev-"`, logic.None},
		{"#", `USER MATCHES REGEX "^dev-" AND USER MATCHES REGEX "-\d{3}$" AND USER NOT MATCHES REGEX "^dev-0"`, logic.Found},
		{"#", `USER MATCHES REGEX "^a" AND USER MATCHES REGEX "^b"`, logic.Opaque},
		{"#", `USER NOT MATCHES REGEX "."`, logic.Found},

		{"#", `CLIENTID IS USER AND USER IS ""`, logic.None},
		{"#", `USER IS NOT USER`, logic.Found},
		{"#", `USER NOT STARTS WITH USER AND USER IS NOT ""`, logic.None},
		{"#", `CLIENTID IS USER AND USER IS NOT CLIENTID`, logic.None},
		{"#", `CLIENTID IS USER + "/#" AND USER IS TOPIC POSITION 1`, logic.Found},
		{"#", `CLIENTID IS USER + ":" + ATTRIBUTE k AND CLIENTID NOT STARTS WITH USER + ":"`, logic.None},
		{"#", `CLIENTID STARTS WITH USER + ":" AND CLIENTID IS USER`, logic.None},
		{"#", `CLIENTID STARTS WITH USER + ":" AND CLIENTID STARTS WITH "gw-"`, logic.Found},
		{"#", `USER STARTS WITH "dev-1" AND USER NOT STARTS WITH "dev-"`, logic.None},
		{"#", `USER STARTS WITH "dev-" AND USER STARTS WITH "gw-"`, logic.None},
		{"#", `USER STARTS WITH "dev-" AND USER MATCHES REGEX "^dev-\d+$"`, logic.Found},
		{"#", `USER STARTS WITH "a/" AND USER IS TOPIC POSITION 2`, logic.None},
		{"#", `USER STARTS WITH "$" AND USER IS TOPIC POSITION 1`, logic.None},
		{"#", `ATTRIBUTE a IS "x" AND ATTRIBUTE a IS "y"`, logic.None},
		{"#", `ATTRIBUTE a IS "x" AND ATTRIBUTE b IS NOT "" AND ATTRIBUTE c IS "" AND ATTRIBUTE "d/e" IS TOPIC POSITION 2`, logic.Found},
		{"#", `ATTRIBUTE a IS TOPIC POSITION 2 AND ATTRIBUTE a IS ""`, logic.None},
		{"#", `ATTRIBUTE a MATCHES REGEX "^n\d$"`, logic.Found},
		{"a/b", `USER IN GROUP TOPIC POSITION 2 AND NOT USER IN GROUP "b"`, logic.None},
		{"a/b", `NOT USER IN GROUP TOPIC POSITION 2 AND USER IN GROUP "b"`, logic.None},
		{"a/", `USER IN GROUP TOPIC POSITION 2`, logic.None},
		{"a/", `NOT USER IN GROUP TOPIC POSITION 2 AND USER IN GROUP ""`, logic.Found},
		{"+/+", `USER IN GROUP TOPIC POSITION 1 AND NOT USER IN GROUP TOPIC POSITION 2`, logic.Found},
		{"+/+", `USER IN GROUP TOPIC POSITION 1 AND NOT USER IN GROUP TOPIC POSITION 2 AND USER IS TOPIC POSITION 1 AND USER IS TOPIC POSITION 2`, logic.None},
		{"#", `ADDRESS IN "10.0.0.0/8" AND ADDRESS IN "11.0.0.0/8"`, logic.None},
		{"#", `ADDRESS IN "10.0.0.0/8" AND ADDRESS NOT IN "10.0.0.0/9"`, logic.Found},
		{"#", `ADDRESS IN "10.0.0.0/8" AND ADDRESS NOT IN "10.0.0.0/9" AND ADDRESS NOT IN "10.128.0.0/9"`, logic.None},
		{"#", `ADDRESS IN "10.0.0.0/31" AND ADDRESS NOT IN "10.0.0.1"`, logic.Found},
		{"#", `ADDRESS IN "10.0.0.0/31" AND (ADDRESS NOT IN "10.0.0.0" OR USER HAS A) AND (ADDRESS NOT IN "10.0.0.1" OR USER HAS B)`, logic.Found},
		{"#", `ADDRESS IN "255.255.255.254/31" AND ADDRESS NOT IN "255.255.255.255" AND ADDRESS NOT IN "255.255.255.254"`, logic.None},
		{"#", `ADDRESS IN "::ffff:10.0.0.1" AND ADDRESS NOT IN "10.0.0.0/8"`, logic.None},
		{"#", `ADDRESS IN "::fffe:0:0/95" AND ADDRESS NOT IN "::fffe:0:0/96"`, logic.None},
		{"#", `ADDRESS NOT IN "0.0.0.0/0"`, logic.Found},
		{"#", `ADDRESS NOT IN "0.0.0.0/0" AND ADDRESS NOT IN "::/0"`, logic.None},
	} {
		got, _ := solve(t, parse(t, c.pattern, c.cond))
		assert.Equal(t, c.want, got, "%s: %s", c.pattern, c.cond)
	}
}

func TestWitnessMatchesRegex(t *testing.T) {
	for _, source := range []string{`^[0-9a-f]{8}(-[0-9a-f]{4}){3}$`, `^\p{Han}+$`, `(?i)^(gw|plc)_\w{2,}$`, `^[^\x00-\x7f]$`, `^((x*)*)*$`} {
		answer, w := solve(t, parse(t, "#", `CLIENTID MATCHES REGEX "`+source+`"`))
		require.Equal(t, logic.Found, answer, source)
		assert.Regexp(t, source, w.ClientID)
	}
}

func TestWorkLimit(t *testing.T) {
	table := logic.NewTable()
	s := logic.NewSolver(table)
	f := table.Cond(parse(t, "#", `(USER HAS A OR USER HAS B) AND (NOT USER HAS A OR USER HAS C)`).Branches[0].If, dsl.Allow)
	for work := 0; ; work++ {
		s.Work = work
		if answer := s.Solve(f); answer != logic.OutOfWork {
			assert.Equal(t, logic.Found, answer)
			assert.Positive(t, work)
			return
		}
	}
}

// TestClauses compares with a truth table, near the ratio of clauses to tags at which
// half the formulas can be satisfied. Half the cases start with enough easy choices and
// premises to pass the 64 that a cause tells apart.
func TestClauses(t *testing.T) {
	const tags = 10
	answers := map[logic.Answer]int{}
	for seed := range uint64(200) {
		r, table := rand.New(rand.NewPCG(seed, 0)), logic.NewTable()
		tag := func(n int) logic.Formula { return table.Cond(&dsl.Cond{Op: dsl.OpHas, Text: fmt.Sprint(n)}, dsl.Allow) }
		var premises []logic.Formula
		for i := range int(seed%2) * (55 + r.IntN(15)) {
			premises = append(premises, table.Or(tag(100+2*i), tag(101+2*i)))
		}
		first := len(premises)
		var clauses [][2]int // the tags that satisfy each, by being held and by not
		for range 48 {
			var clause [2]int
			var options []logic.Formula
			for _, n := range r.Perm(tags)[:3] {
				sign := r.IntN(2)
				clause[sign] |= 1 << n
				options = append(options, []logic.Formula{tag(n), tag(n).Not()}[sign])
			}
			clauses, premises = append(clauses, clause), append(premises, table.Or(options...))
		}
		satisfiable := func(used func(int) bool) bool {
			for held := range 1 << tags {
				ok := true
				for i, c := range clauses {
					ok = ok && (held&c[0] != 0 || ^held&c[1] != 0 || !used(first+i))
				}
				if ok {
					return true
				}
			}
			return false
		}

		s := logic.NewSolver(table)
		s.Work = 100_000
		answer := s.Solve(premises...)
		answers[answer]++
		switch answer {
		case logic.Found:
			require.True(t, satisfiable(func(int) bool { return true }), "seed %d", seed)
		case logic.None:
			require.False(t, satisfiable(s.Used), "seed %d", seed)
		default:
			require.Positive(t, first, "seed %d", seed)
		}
	}
	assert.Greater(t, answers[logic.Found], 50)
	assert.Greater(t, answers[logic.None], 50)
}

// TestClausesOverTexts is for the causes that come from names and levels: one that is
// left out makes the search skip a choice that mattered.
func TestClausesOverTexts(t *testing.T) {
	tests := []string{
		`USER IS "a"`, `USER IS "b"`, `CLIENTID IS "a"`, `CLIENTID IS "b"`, `TOPIC POSITION 1 IS "a"`, `TOPIC POSITION 2 IS "b"`,
		`USER IS TOPIC POSITION 1`, `USER IS TOPIC POSITION 2`, `CLIENTID IS TOPIC POSITION 2`, `TOPIC POSITION 2 IS "a"`,
	}
	texts := []string{"a", "b", "c", "d"}
	answers := map[logic.Answer]int{}
	for seed := range uint64(600) {
		r := rand.New(rand.NewPCG(seed, 0))
		var clauses []string
		for range 16 {
			var options []string
			for _, i := range r.Perm(len(tests))[:2+min(1, r.IntN(4))] {
				options = append(options, []string{"", "", "NOT "}[r.IntN(3)]+tests[i])
			}
			clauses = append(clauses, "("+strings.Join(options, " OR ")+")")
		}
		rule := parse(t, "#", strings.Join(clauses, " AND "))
		answer, _ := solve(t, rule)
		if answers[answer]++; answer != logic.None {
			continue
		}
		ref := fuzz.NewReference([]*dsl.Rule{rule}, false)
		for i := range 1 << 8 {
			if id := (fuzz.Identity{User: texts[i&3], ClientID: texts[i>>2&3]}); ref.Publish(id, texts[i>>4&3]+"/"+texts[i>>6]).Allowed {
				require.Failf(t, "false proof", "seed %d, request %d: %s", seed, i, rule)
			}
		}
	}
	assert.Equal(t, 600, answers[logic.Found]+answers[logic.None])
	assert.Greater(t, min(answers[logic.Found], answers[logic.None]), 100)
}

// TestEquations looks for a counterexample to each proof among all short names.
func TestEquations(t *testing.T) {
	names := []string{""}
	for i := 0; len(names[i]) < 3; i++ {
		names = append(names, names[i]+"a", names[i]+"b")
	}
	answers := map[logic.Answer]int{}
	for seed := range uint64(500) {
		r := rand.New(rand.NewPCG(seed, 0))
		var tests []string
		var templates [][]string
		for i := range 2 + r.IntN(2) {
			var parts []string
			for range 1 + r.IntN(3) {
				parts = append(parts, []string{"USER", "USER", "CLIENTID", `"a"`, `"b"`, `"ab"`}[r.IntN(6)])
			}
			not := []string{"", "NOT "}[min(i, r.IntN(3)/2)]
			templates, tests = append(templates, parts), append(tests, "TOPIC POSITION 1 IS "+not+strings.Join(parts, " + "))
		}
		tests = append(tests, fmt.Sprintf("USER IS NOT %q", names[r.IntN(4)]))
		rule := parse(t, "+", strings.Join(tests, " AND "))
		answer, _ := solve(t, rule)
		if answers[answer]++; answer != logic.None {
			continue
		}
		ref := fuzz.NewReference([]*dsl.Rule{rule}, false)
		for _, user := range names {
			require.False(t, slices.ContainsFunc(names, func(client string) bool {
				level := strings.NewReplacer("USER", user, "CLIENTID", client, `"`, "").Replace(strings.Join(templates[0], ""))
				return ref.Publish(fuzz.Identity{User: user, ClientID: client}, level).Allowed
			}), "user %q: %s", user, rule)
		}
	}
	assert.Greater(t, answers[logic.Found], 100)
	assert.Greater(t, answers[logic.None], 100)
	assert.Less(t, answers[logic.Opaque]+answers[logic.OutOfWork], 15)
}

func TestNames(t *testing.T) {
	for cond, want := range map[string][]string{
		`USER IS "b" OR USER IS "a" AND USER HAS T`: {"a", "b"},
		`NOT (USER IS NOT "a" OR USER HAS T)`:       {"a"},
		`USER IS "a" OR USER HAS T`:                 nil,
		`USER IS NOT "a"`:                           nil,
		`CLIENTID IS "a"`:                           nil,
	} {
		table := logic.NewTable()
		assert.ElementsMatch(t, want, table.Names(table.Cond(parse(t, "#", cond).Branches[0].If, dsl.Allow), dsl.User), cond)
	}
}
