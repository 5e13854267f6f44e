package oracle

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/gen"
	"github.com/topicacl/topicacl/internal/workload"
)

// agree compares the oracle with the reference over all the rules, and returns
// how many of the requests a rule decided.
func agree(t *testing.T, rules []*dsl.Rule, opposite bool, ring workload.Ring, clients []decide.Identity) (decided int) {
	t.Helper()
	whole := fuzz.NewReference(rules, opposite)
	answers := New(rules, opposite).Answers(context.Background(), ring, clients)
	require.Len(t, answers, len(ring.Requests))
	for i, got := range answers {
		req := ring.Requests[i]
		want := Ask(whole, ring.Op, clients[req.Client], req.Topic)
		if want.Rule != "" {
			decided++
		}
		if ring.Op.TakesFilter() { // any one of the filter's topics may explain it
			got.Rule, got.Reason = want.Rule, want.Reason
		}
		require.Equal(t, want, got, "%s %q by %+v", ring.Op, req.Topic, clients[req.Client])
	}
	return decided
}

func TestLeavingRulesOutChangesNoAnswerOnRandomPolicies(t *testing.T) {
	const policies, requests = 250, 8
	decided := 0
	for seed := range uint64(policies) {
		g := gen.New(seed, nil)
		if seed%3 != 0 {
			g.Extended()
		}
		ring := workload.Ring{Op: gen.Pick(g, workload.Publish, workload.Retain, workload.Receive, workload.Subscribe, workload.Can)}
		rules := g.Policy(ring.Op.Scope())
		if ring.Op == workload.Subscribe { // where the reference's time is exponential
			rules = rules[:min(len(rules), 5)]
		}
		var clients []decide.Identity
		for i := range requests {
			id := g.Identity()
			topic := g.Topic(rules, id)
			switch ring.Op {
			case workload.Subscribe:
				topic = g.Filter(rules, id)
			case workload.Can:
				topic = gen.Pick(g, gen.PlainScopes...).String()
			}
			clients = append(clients, decide.Identity(id))
			ring.Requests = append(ring.Requests, workload.Request{Topic: topic, Client: i})
		}
		decided += agree(t, rules, g.OneIn(4), ring, clients)
	}
	assert.Greater(t, decided, policies*requests/5)
}

func TestLeavingRulesOutChangesNoAnswerOnTheWorkloads(t *testing.T) {
	for _, kind := range workload.Kinds {
		if len(kind.Specs(nil, []workload.Op{workload.Subscribe})) == 0 {
			continue
		}
		size, ops := 20, []workload.Op{workload.Receive}
		if kind.Sizes == nil {
			size, ops = 300, append(ops, workload.Subscribe)
		}
		for _, op := range ops {
			w := workload.Spec{Kind: kind, Rules: size, Op: op, Ring: 100, Seed: 1}.Generate()
			rules, err := w.Parse()
			require.NoError(t, err)
			assert.Equal(t, kind.Name != "hostile", agree(t, rules, false, w.Ring, w.Clients) > 0, kind.Name)
		}
	}
}

func TestOutOfTimeGivesALeadingPart(t *testing.T) {
	w := workload.Spec{Kind: workload.Kinds[0], Rules: 10, Op: workload.Publish, Ring: 5000}.Generate()
	rules, err := w.Parse()
	require.NoError(t, err)
	o := New(rules, false)
	ctx, cancel := context.WithCancel(context.Background())
	all := o.Answers(ctx, w.Ring, w.Clients)
	cancel()
	part := o.Answers(ctx, w.Ring, w.Clients)
	assert.NotEmpty(t, part)
	assert.Less(t, len(part), len(all))
	assert.Equal(t, all[:len(part)], part)
}
