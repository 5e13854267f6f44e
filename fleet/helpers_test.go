package fleet_test

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/internal/cluster"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

const headSubject = "$KV.topicacl.head"

// edition returns content that lets ana publish, by a rule of that name. It takes
// both its policy and its users to do so.
func edition(name string) *revision.Content {
	return cluster.Content(
		fmt.Sprintf(`DEFINE RULE %s WITH PRIORITY 1 FOR Publish IF USER HAS %[1]s THEN ALLOW`, name),
		fmt.Sprintf(`{"users": {"ana": {"tags": [%q]}}}`, name))
}

// enforced returns the name of the edition that a follower enforces, or "".
func enforced(f *fleet.Follower) string {
	return f.Engine().Client(decide.Identity{User: "ana"}).Publish("a").Rule()
}

// devices returns a policy with one rule for each of n devices.
func devices(n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, "DEFINE RULE Device%07d WITH PRIORITY 100 FOR Publish TO TOPIC \"tenant-%04d/site-%02d/dev-%07[1]d/telemetry/#\"\n"+
			"    IF USER IS \"dev-%07[1]d\" THEN ALLOW\n", i, i/200, i%20)
	}
	return b.String()
}

func config(tb testing.TB, url, node string) fleet.Config {
	tb.Helper()
	return fleet.Config{
		Server: fleet.Server{URL: url}, Node: node, CacheDir: tb.TempDir(),
		Interval: 250 * time.Millisecond, Logger: slog.New(slog.DiscardHandler),
	}
}

// follow starts a follower, and fails the test if it ever goes backwards.
func follow(tb testing.TB, c fleet.Config) *fleet.Follower {
	tb.Helper()
	var last uint64
	c.OnApply = func(revision uint64) {
		assert.Greater(tb, revision, last)
		last = revision
	}
	f, err := fleet.Follow(c)
	require.NoError(tb, err)
	tb.Cleanup(f.Close)
	return f
}

// converge waits until the followers are untroubled, and enforce an edition.
func converge(tb testing.TB, head revision.Head, name string, followers ...*fleet.Follower) {
	tb.Helper()
	for _, f := range followers {
		require.NoError(tb, f.Wait(cluster.Context(tb), head.Number))
		require.Equal(tb, name, enforced(f))
		cluster.Await(tb, "the follower has no error", func() bool { return f.Status().Err == nil })
	}
}

func awaitTrouble(tb testing.TB, f *fleet.Follower, want string) {
	tb.Helper()
	cluster.Await(tb, "the follower says "+want, func() bool {
		err := f.Status().Err
		return err != nil && strings.Contains(err.Error(), want)
	})
}

// An admin has full rights over a store.
type admin struct {
	tb    testing.TB
	nc    *nats.Conn
	js    jetstream.JetStream
	store *store.Store
}

func newAdmin(tb testing.TB, url string, options ...nats.Option) *admin {
	tb.Helper()
	nc := cluster.Connect(tb, url, options...)
	js, err := jetstream.New(nc)
	require.NoError(tb, err)
	return &admin{tb, nc, js, cluster.Open(tb, nc, store.DefaultName)}
}

func (a *admin) push(name string) revision.Head { return cluster.Push(a.tb, a.store, edition(name)) }

func (a *admin) putHead(value []byte) {
	_, err := a.js.Publish(cluster.Context(a.tb), headSubject, value)
	require.NoError(a.tb, err)
}

// plant stores a revision without a push's checks. A nil object is left out.
func (a *admin) plant(head revision.Head, object []byte) {
	if object != nil {
		ctx := cluster.Context(a.tb)
		objects, err := a.js.ObjectStore(ctx, store.DefaultName)
		require.NoError(a.tb, err)
		_, err = objects.PutBytes(ctx, fmt.Sprintf("%d-%s", head.Number, head.SHA256), object)
		require.NoError(a.tb, err)
	}
	value, err := head.Marshal()
	require.NoError(a.tb, err)
	a.putHead(value)
}

func (a *admin) history() []store.Entry {
	history, err := a.store.History(cluster.Context(a.tb))
	require.NoError(a.tb, err)
	return history
}

// awaitReport waits until the store has a report from the node that is as wanted.
func (a *admin) awaitReport(node string, wanted func(store.Node) bool) {
	cluster.Await(a.tb, node+" has reported", func() bool {
		nodes, err := a.store.Nodes(cluster.Context(a.tb))
		require.NoError(a.tb, err)
		for _, n := range nodes {
			if n.Name == node {
				return wanted(n)
			}
		}
		return false
	})
}

func encode(tb testing.TB, number uint64, c *revision.Content) (revision.Head, []byte) {
	tb.Helper()
	head, object, err := revision.Encode(number, c)
	require.NoError(tb, err)
	return head, object
}
