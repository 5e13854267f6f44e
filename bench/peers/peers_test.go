package main

import (
	"strconv"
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
	all, expressive := []string{"nats-cached", "gsl", "mochi", "casbin"}, []string{"gsl", "casbin"}
	ownName := []string{"nats-cached", "gsl", "casbin"}
	want := map[string][]string{
		"fleet": all, "long": all, "sensors": all, "home": ownName, "crowd": all[1:],
		"own-subtree": ownName, "vehicles": ownName, "dashboards": ownName,
		"wildcards": expressive, "hostile": expressive, "site": expressive,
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
				if e.Contender == "gsl" && kind.Name != "hostile" {
					assert.Zero(t, testing.AllocsPerRun(1, func() { e.Loop(0, e.Len()) }), "our use of gsl allocates on %s", kind.Name)
				}
			}
			if spec.Op == workload.Subscribe {
				assert.Empty(t, timed, kind.Name)
				continue
			}
			assert.Equal(t, want[strings.TrimSuffix(kind.Name, "-unique")], timed, kind.Name)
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
		Ring:    ring,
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
		return cli.Main("peers", strings.Fields(args), &out, &out, peers...), out.String()
	}
	status, out := run("--workload sensors --rules 10 --contender topicacl,nats-cached --duration 1ms --rounds 1")
	assert.Zero(t, status)
	assert.Regexp(t, `allocs +nats-cached\n +sensors +publish +10 .*×\)`, out)

	status, out = run("--contender sublist")
	assert.Equal(t, 2, status)
	assert.Contains(t, out, "choose from topicacl, map, nats-cached, gsl, mochi, casbin, linear or all")
}

func TestNATSKeepsFewVerdicts(t *testing.T) {
	var p permissions
	for i := range 1000 {
		p.allowed(strconv.Itoa(i))
	}
	kept := 0
	for range p.verdicts.Range {
		kept++
	}
	assert.InDelta(t, maxVerdicts-pruned/2, kept, pruned/2)
}
