package fleet_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/internal/cluster"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// followEach starts a follower on each server. It knows of the others too.
func followEach(t *testing.T, c *cluster.Cluster) (followers []*fleet.Follower) {
	t.Helper()
	for _, n := range c.Nodes {
		conf := config(t, n.URL()+","+c.URL(), "on-"+n.Name)
		conf.Server.Options = []nats.Option{nats.DontRandomize()}
		followers = append(followers, follow(t, conf))
	}
	return followers
}

func other(c *cluster.Cluster, n *cluster.Node) *cluster.Node {
	return c.Nodes[(slices.Index(c.Nodes, n)+1)%len(c.Nodes)]
}

// requireKept checks that the history is the acknowledged pushes, all readable.
func requireKept(t *testing.T, a *admin, acknowledged ...revision.Head) {
	t.Helper()
	var history []store.Entry
	cluster.Await(t, "no deposed leader answers with its old history", func() bool {
		history = a.history()
		return len(history) >= len(acknowledged)
	})
	var kept []revision.Head
	for _, e := range history {
		_, err := a.store.Content(cluster.Context(t), e.Head)
		require.NoError(t, err)
		kept = append(kept, e.Head)
	}
	require.Equal(t, acknowledged, kept)
}

func TestLeaderLostDuringPush(t *testing.T) {
	t.Parallel()
	// The cases mostly wait for elections, so they run together whatever -parallel is.
	var cases sync.WaitGroup
	defer cases.Wait()
	for _, moment := range []struct {
		name, stream, trigger string
	}{
		{"upload", "OBJ_topicacl", "PUB $O.topicacl.C."},
		{"commit", "KV_topicacl", "PUB " + headSubject},
		{"acknowledgement", "KV_topicacl", `{"stream":"KV_topicacl"`},
	} {
		cases.Go(func() {
			t.Run(moment.name, func(t *testing.T) { loseLeader(t, moment.stream, moment.trigger) })
		})
	}
}

// loseLeader cuts a stream's leader off when trigger passes between a push and its
// server. If that is an answer, it is lost too.
func loseLeader(t *testing.T, stream, trigger string) {
	t.Helper()
	c := cluster.Start(t, 3, "")
	first := newAdmin(t, c.URL()).push("First")
	followers := followEach(t, c)
	converge(t, first, "First", followers...)

	leader := c.Leader(t, stream)
	proxy := cluster.NewProxy(t, other(c, leader).Addr())
	a := newAdmin(t, proxy.URL())
	var lost atomic.Bool
	proxy.SetFilter(func(toServer bool, data []byte) bool {
		if !bytes.Contains(data, []byte(trigger)) || lost.Swap(true) {
			return true
		}
		c.Isolate(leader, true)
		return toServer
	})
	second := a.push("Second")
	require.True(t, lost.Load())
	// The lost leader is still up, and the follower there has to leave it.
	converge(t, second, "Second", followers...)

	leader.Stop()
	third := a.push("Third")
	converge(t, third, "Third", followers...)
	requireKept(t, a, first, second, third)
}

func TestPartition(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 3, "")
	first := newAdmin(t, c.URL()).push("First")
	alone := c.Leader(t, "KV_topicacl")
	minority, majority := newAdmin(t, alone.URL()), newAdmin(t, other(c, alone).URL())
	base, err := minority.store.Base(cluster.Context(t))
	require.NoError(t, err)
	stuck := follow(t, config(t, alone.URL(), "stuck"))
	converge(t, first, "First", stuck)

	c.Isolate(alone, true)
	draft, err := store.NewDraft(edition("Minority"), nil)
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
	defer cancel()
	_, err = minority.store.Push(ctx, base, draft)
	require.ErrorContains(t, err, "nothing was pushed")

	second := majority.push("Second")
	awaitTrouble(t, stuck, "the store is unavailable")
	require.Equal(t, "First", enforced(stuck))

	c.Isolate(alone, false)
	converge(t, second, "Second", stuck)
	requireKept(t, minority, first, second)
}

func TestFollowerCutOffAndReturning(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 3, "")
	a := newAdmin(t, c.URL())
	link := cluster.NewProxy(t, c.Nodes[0].Addr())
	conf := config(t, link.URL(), "far")
	conf.Interval = time.Hour // so only the reconnection can bring it up to date
	first := a.push("First")
	far, near := follow(t, conf), follow(t, config(t, c.URL(), "near"))
	require.NoError(t, far.Wait(cluster.Context(t), first.Number))

	link.Cut(true)
	awaitTrouble(t, far, "not connected")
	contact := far.Status().LastContact
	a.push("Second")
	third := a.push("Third")
	converge(t, third, "Third", near)
	require.Equal(t, "First", enforced(far))
	require.Equal(t, contact, far.Status().LastContact)

	link.Cut(false)
	require.NoError(t, far.Wait(cluster.Context(t), third.Number))
	require.True(t, far.Status().LastContact.After(contact))
	// And it hears of pushes again.
	require.NoError(t, far.Wait(cluster.Context(t), a.push("Fourth").Number))
	require.Equal(t, "Fourth", enforced(far))
}

func TestWholeStoreDown(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 3, "")
	a := newAdmin(t, c.URL())
	first := a.push("First")
	restartedConfig, damagedConfig := config(t, c.URL(), "restarted"), config(t, c.URL(), "damaged")
	running, restarted, damaged := follow(t, config(t, c.URL(), "running")), follow(t, restartedConfig), follow(t, damagedConfig)
	converge(t, first, "First", running, restarted, damaged)
	restarted.Close()
	damaged.Close()
	require.NoError(t, os.Truncate(filepath.Join(damagedConfig.CacheDir, "topicacl.revision"), 300))

	c.Stop()
	awaitTrouble(t, running, "the store is unavailable")
	require.Equal(t, "First", enforced(running))

	restarted = follow(t, restartedConfig)
	require.Equal(t, "First", enforced(restarted))
	require.Zero(t, restarted.Status().LastContact)

	fresh, damaged := follow(t, config(t, c.URL(), "fresh")), follow(t, damagedConfig)
	require.ErrorContains(t, damaged.Status().Err, "topicacl.revision: the object is corrupt")
	for _, f := range []*fleet.Follower{fresh, damaged} {
		require.ErrorContains(t, f.Status().Err, "denying everything")
		awaitTrouble(t, f, "connect to NATS")
		ana := f.Engine().Client(decide.Identity{User: "ana", Tags: []string{"First"}})
		require.False(t, ana.Connect().Allowed())
		require.False(t, ana.Publish("a").Allowed())
	}

	c.Restart(t)
	converge(t, first, "First", running, restarted, fresh, damaged)
	second := a.push("Second")
	converge(t, second, "Second", running, restarted, fresh, damaged)
	requireKept(t, a, first, second)
}

func TestBadRevisions(t *testing.T) {
	t.Parallel()
	c := cluster.Start(t, 3, "")
	a := newAdmin(t, c.URL())
	conf := config(t, c.URL(), "node")
	f := follow(t, conf)
	bad := edition("Bad")

	for want, spoil := range map[string]func(number uint64){
		"its SHA-256 is not the head's": func(n uint64) {
			head, object := encode(t, n, bad)
			object[len(object)/2]++
			a.plant(head, object)
		},
		"it has 10 bytes": func(n uint64) {
			head, object := encode(t, n, bad)
			a.plant(head, object[:10])
		},
		"the object is missing": func(n uint64) {
			head, _ := encode(t, n, bad)
			a.plant(head, nil)
		},
		"which its head does not say": func(n uint64) {
			head, object := encode(t, 1, bad)
			head.Number = n
			a.plant(head, object)
		},
		"policy.lot:1:":       func(n uint64) { a.plant(encode(t, n, cluster.Content("DEFINE RULE", ""))) },
		"users.json:1:":       func(n uint64) { a.plant(encode(t, n, cluster.Content(string(bad.Policies[0].Data), "{"))) },
		"unknown format 3":    func(n uint64) { a.putHead(fmt.Appendf(nil, `{"format":3,"revision":%d}`, n)) },
		"the head is corrupt": func(uint64) { a.putHead([]byte("\x00junk")) },
	} {
		good := a.push("Good")
		converge(t, good, "Good", f)
		spoil(good.Number + 1)
		a.awaitReport("node", func(n store.Node) bool { return strings.Contains(n.Error, want) && n.Revision == good.Number })
		require.Equal(t, "Good", enforced(f), want)

		// The cache is as good as the engine.
		f.Close()
		f = follow(t, conf)
		require.Equal(t, good.Number, f.Status().Revision, want)
	}

	// A revision is tried again, in case its object has been restored.
	good := a.push("Good")
	head, object := encode(t, good.Number+1, edition("Late"))
	a.plant(head, nil)
	awaitTrouble(t, f, fmt.Sprintf("revision %d is refused", head.Number))
	a.plant(head, object)
	converge(t, head, "Late", f)
}

func TestHundredThousandRules(t *testing.T) {
	t.Parallel()
	// Even compressed, the policy is several times this limit on a message.
	const maxPayload = 192 << 10
	c := cluster.Start(t, 3, fmt.Sprint("max_payload: ", maxPayload))
	a := newAdmin(t, c.URL())
	followers := []*fleet.Follower{follow(t, config(t, c.Nodes[0].URL(), "a")), follow(t, config(t, c.Nodes[1].URL(), "b"))}
	head := cluster.Push(t, a.store, cluster.Content(devices(100_000), ""))
	require.Greater(t, head.Size, int64(3*maxPayload))
	t.Logf("the object has %d bytes", head.Size)
	for _, f := range followers {
		require.NoError(t, f.Wait(cluster.Context(t), head.Number))
		require.Equal(t, 100_000, f.Engine().Stats().Rules)
		last := f.Engine().Client(decide.Identity{User: "dev-0099999"})
		require.True(t, last.Publish("tenant-0499/site-19/dev-0099999/telemetry/t").Allowed())
		require.False(t, last.Publish("tenant-0499/site-18/dev-0099998/telemetry/t").Allowed())
	}
}
