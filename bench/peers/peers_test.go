package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/bench/internal/cli"
	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/workload"
)

// check verifies contenders on the whole of each ring, however long it takes.
func check(w *workload.Workload, contenders ...measure.Contender) (*measure.Trial, error) {
	var patient []measure.Contender
	for _, c := range contenders {
		c.Budget = 0
		patient = append(patient, c)
	}
	return measure.NewTrial(w, patient, func(string) {})
}

func TestPeersAgreeWithTheReference(t *testing.T) {
	all, expressive := []string{"gsl", "mochi", "casbin"}, []string{"gsl", "casbin"}
	want := map[string][]string{
		"fleet": all, "crowd": all, "long": all,
		"wildcards": expressive, "own-subtree": expressive, "hostile": expressive, "site": expressive,
	}
	for _, kind := range workload.Kinds {
		// At 500 rules the crowd has more roles than a client has bits for.
		for _, spec := range kind.Specs([]int{500}, []workload.Op{workload.Receive, workload.Subscribe}) {
			spec.Ring = 200
			if kind.Name == "hostile" {
				spec.Ring = 2
			}
			trial, err := check(spec.Generate(), peers...)
			require.NoError(t, err, kind.Name)
			var timed []string
			for _, e := range trial.Entries {
				timed = append(timed, e.Contender)
				assert.Equal(t, workload.Receive, e.Op)
				if e.Contender == "gsl" && kind.Name != "hostile" {
					assert.Zero(t, testing.AllocsPerRun(1, func() { e.Loop(0, e.Len()) }), "our use of gsl allocates on %s", kind.Name)
				}
			}
			assert.Equal(t, want[kind.Name], timed, kind.Name)
		}
	}
}

func handMade(policy string, topics ...string) *workload.Workload {
	ring := workload.Ring{Op: workload.Publish}
	for _, topic := range topics {
		ring.Requests = append(ring.Requests, workload.Request{Topic: topic})
	}
	return &workload.Workload{
		Files:   []decide.File{{Name: "p.lot", Data: []byte(policy)}},
		Clients: []decide.Identity{{User: "ana", ClientID: "gw.1"}},
		Rings:   []workload.Ring{ring},
	}
}

func TestDialectsAreBridged(t *testing.T) {
	_, err := check(handMade(`
		DEFINE RULE parent WITH PRIORITY 2 FOR Publish TO TOPIC "a/#" ALLOW
		DEFINE RULE empty  WITH PRIORITY 2 FOR Publish TO TOPIC "a//x" DENY
		DEFINE RULE dot    WITH PRIORITY 2 FOR Publish TO TOPIC "b.c/+" ALLOW
		DEFINE RULE star   WITH PRIORITY 2 FOR Publish TO TOPIC "*/>" ALLOW
		DEFINE RULE own    WITH PRIORITY 2 FOR Publish TO TOPIC "d/#" IF CLIENTID IS TOPIC POSITION 2 THEN ALLOW`,
		"a", "a/", "a//x", "a//y", "ab", "b.c/", "b/c/d", "b.c/d/e", "*/>", "x/>", "*/y", "d", "d/gw.1/x", "d/gw/1",
	), gslPeer, casbinPeer)
	assert.NoError(t, err)
}

func TestMochiIsCaughtWherePatternsDisagree(t *testing.T) {
	_, err := check(handMade(`
		DEFINE RULE grant  WITH PRIORITY 2 FOR Publish TO TOPIC "a/#" IF USER IS "ana" THEN ALLOW
		DEFINE RULE secret WITH PRIORITY 1 FOR Publish TO TOPIC "a/secret" DENY`,
		"a/secret"), mochiPeer)
	assert.ErrorIs(t, err, measure.ErrWrongAnswer)
}

func TestCommand(t *testing.T) {
	run := func(args string) (int, string) {
		var out strings.Builder
		return cli.Peers(peers, strings.Fields(args), &out, &out), out.String()
	}
	status, out := run("--rules 10 --contender topicacl,gsl --duration 1ms --rounds 1")
	assert.Zero(t, status)
	assert.Regexp(t, `fleet: speed against gsl \(publish, receive\) +10 +≥ 2.5× +≥ 10× +[\d.,]+× +(met|MISSED)`, out)
	assert.Regexp(t, `fleet: parse and compile against gsl's inserts +10 `, out)

	status, out = run("--workload wildcards --rules 100 --measure match --duration 1ms --rounds 1")
	assert.Zero(t, status)
	assert.Regexp(t, `trie, best +gsl +ratio +trie, all +gsl +ratio.*\n +wildcards +\d+ .*×.*× +[\d.<]+\n`, out)

	for args, want := range map[string]string{
		"-m match --op subscribe": "match needs topics",
		"--full --rules 10":       "none of the others",
		"--docs .":                "--docs needs --from",
		"--from go.mod":           "go.mod: not a report",
		"--contender sublist":     "choose from topicacl, map, gsl, mochi, casbin, linear or all",
	} {
		status, out := run(args)
		assert.Equal(t, 2, status, args)
		assert.Contains(t, out, want)
	}
}
