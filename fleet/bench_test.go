package fleet_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/internal/cluster"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// BenchmarkPropagation times a push, from before it compiles the policy until the
// last follower's engine has answered by the new revision. The three servers and all
// the followers share this process, so the followers queue for its cores.
func BenchmarkPropagation(b *testing.B) {
	for _, size := range []struct{ rules, followers int }{{1000, 50}, {1000, 1000}, {100_000, 1}} {
		b.Run(fmt.Sprintf("rules=%d/followers=%d", size.rules, size.followers), func(b *testing.B) {
			benchmarkPropagation(b, size.rules, size.followers)
		})
	}
}

func benchmarkPropagation(b *testing.B, rules, followers int) {
	b.Helper()
	c := cluster.StartSynced(b, 3)
	a := newAdmin(b, c.Nodes[0].DirectURL())
	nodes := make([]*fleet.Follower, followers)
	for i := range nodes {
		conf := config(b, c.Nodes[i%3].DirectURL(), fmt.Sprint("broker-", i))
		conf.Interval = 0
		nodes[i] = follow(b, conf)
	}
	rest, round := devices(rules-1), 0

	// push revokes ana's right to publish, or gives it back.
	push := func() (acknowledged, enforced time.Duration, size int64) {
		round++
		allow, verdict := round%2 == 0, "DENY"
		if allow {
			verdict = "ALLOW"
		}
		content := cluster.Content(rest+`DEFINE RULE Ana WITH PRIORITY 1 FOR Publish IF USER IS "ana" THEN `+verdict, "")
		ctx := cluster.Context(b)

		start := time.Now()
		draft, err := store.NewDraft(content, nil)
		require.NoError(b, err)
		base, err := a.store.Base(ctx)
		require.NoError(b, err)
		_, err = a.store.Create(ctx, 0)
		require.NoError(b, err)
		head, err := a.store.Push(ctx, base, draft)
		require.NoError(b, err)
		acknowledged = time.Since(start)
		for _, f := range nodes {
			require.NoError(b, f.Wait(ctx, head.Number))
			require.Equal(b, allow, f.Engine().Client(decide.Identity{User: "ana"}).Publish("a").Allowed())
		}
		enforced = time.Since(start)

		// The next round starts once this one's reports are in.
		last := fmt.Sprint("broker-", followers-1)
		a.awaitReport(last, func(n store.Node) bool { return n.Revision == head.Number })
		return acknowledged, enforced, head.Size
	}

	_, _, size := push()
	var acks, times []time.Duration
	for b.Loop() {
		acknowledged, enforced, _ := push()
		acks, times = append(acks, acknowledged), append(times, enforced)
	}
	slices.Sort(acks)
	slices.Sort(times)
	report := func(d time.Duration, unit string) { b.ReportMetric(d.Seconds()*1000, unit) }
	b.ReportMetric(0, "ns/op") // It would count the wait for the reports.
	report(acks[len(acks)/2], "ack-p50-ms")
	report(times[len(times)/2], "p50-ms")
	report(times[len(times)*95/100], "p95-ms")
	report(times[len(times)-1], "max-ms")
	b.ReportMetric(float64(size), "object-bytes")

	// As many single changes of a user, each timed until the last follower has it.
	editor, err := fleet.NewEditor(b.Context(), fleet.Server{URL: c.Nodes[0].DirectURL()}, "")
	require.NoError(b, err)
	defer editor.Close()
	for i := range times {
		ctx, change, start := cluster.Context(b), fleet.Change{NoWait: true}, time.Now()
		change.SetUser("ana", decide.User{Tags: []string{fmt.Sprint(i)}})
		number, err := editor.Apply(ctx, &change)
		require.NoError(b, err)
		for _, f := range nodes {
			require.NoError(b, f.Wait(ctx, number))
		}
		times[i] = time.Since(start)
		a.awaitReport(fmt.Sprint("broker-", followers-1), func(n store.Node) bool { return n.Revision == number })
	}
	slices.Sort(times)
	report(times[len(times)/2], "change-p50-ms")
}
