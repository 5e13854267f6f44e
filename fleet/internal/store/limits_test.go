package store_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/fleet/internal/cluster"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// bulky returns content whose object has about that many kilobytes.
func bulky(kilobytes int) *revision.Content {
	var policy strings.Builder
	for range 60 * kilobytes {
		fmt.Fprintln(&policy, "//", rand.Text())
	}
	return cluster.Content(policy.String(), "")
}

// account returns the configuration of one account, which needs no login.
func account(settings string) string {
	return "accounts {A {" + settings + ", users: [{user: a, password: a}]}}\nno_auth_user: a"
}

func TestSmallMessages(t *testing.T) {
	cluster.OnEach(t, func(t *testing.T, start cluster.Starter) {
		t.Helper()
		for _, config := range []string{"max_payload: 64KB", account("jetstream: enabled, limits {max_payload: 8KB}")} {
			st, large := cluster.Open(t, cluster.Connect(t, start(t, 1, config).URL()), "f"), bulky(200)
			stored, err := st.Content(cluster.Context(t), cluster.Push(t, st, large))
			require.NoError(t, err)
			require.Equal(t, large, stored)
		}
	})
}

func TestLimitsAreNamed(t *testing.T) {
	cluster.OnEach(t, func(t *testing.T, start cluster.Starter) {
		t.Helper()
		draft, err := store.NewDraft(bulky(200), nil)
		require.NoError(t, err)
		draft.Message = strings.Repeat("m", 5000)
		for config, want := range map[string]string{
			"max_payload: 4KB":                                   "raise the max_payload of the server or the account, which is 4096 bytes",
			"jetstream {max_file_store: 10MB}":                   "raise the server's max_file_store or the account's max_file: a fleet reserves 64 MiB",
			account("jetstream {max_file: 10MB}"):                "the account's max_file: a fleet reserves 64 MiB",
			account("jetstream {max_streams: 2}"):                "raise the account's max_streams",
			account("jetstream {max_bytes_required: true}"):      "turn off the account's max_bytes_required",
			account("jetstream {disk_max_stream_bytes: 100000}"): "raise the account's disk_max_stream_bytes",
		} {
			st, err := store.New(cluster.Connect(t, start(t, 1, config).URL()), "f")
			require.NoError(t, err)
			if _, err = st.Create(cluster.Context(t), 0); err == nil {
				_, err = st.Push(cluster.Context(t), store.Base{}, draft)
			}
			assert.ErrorContains(t, err, want, config)
			assert.False(t, store.IsUnavailable(err), config)
			assert.NotErrorIs(t, err, store.ErrUnknownOutcome, config)
		}
	})
}

// limit changes the configuration of a stream.
func (f *fixture) limit(name string, change func(*jetstream.StreamConfig)) {
	stream, err := f.js.Stream(f.ctx, name)
	require.NoError(f, err)
	config := stream.CachedInfo().Config
	change(&config)
	_, err = f.js.UpdateStream(f.ctx, config)
	require.NoError(f, err)
}

func TestFullStreams(t *testing.T) {
	cluster.OnEach(t, func(t *testing.T, start cluster.Starter) {
		t.Helper()
		f := startWith(t, start, 1)
		f.push()
		f.limit("OBJ_f", func(c *jetstream.StreamConfig) { c.MaxBytes = 100 << 10 })
		large, err := store.NewDraft(bulky(200), nil)
		require.NoError(t, err)
		_, err = f.Push(f.ctx, f.base(), large)
		require.ErrorContains(t, err, "the stream's max_bytes")
		require.Equal(t, []uint64{1}, f.numbers())

		// The nodes that did fit can still be listed, and so forgotten.
		f.limit("KV_f_nodes", func(c *jetstream.StreamConfig) { c.MaxBytes = 5000 })
		for i := range 100 {
			_ = f.Report(f.ctx, fmt.Sprint(i), store.Report{}) // Some are refused, or push others out.
		}
		list, err := f.NodeList(f.ctx)
		require.NoError(t, err)
		require.ErrorContains(t, list.Gap, "KV_f_nodes is full")
		require.NotEmpty(t, list.Nodes)

		f.limit("KV_f_nodes", func(c *jetstream.StreamConfig) { c.MaxBytes, c.MaxAge = 1<<20, time.Hour })
		list, err = f.NodeList(f.ctx)
		require.NoError(t, err)
		require.ErrorContains(t, list.Gap, "has a max_age")
	})
}

func TestReportsAge(t *testing.T) {
	cluster.OnEach(t, func(t *testing.T, start cluster.Starter) {
		t.Helper()
		f := startWith(t, start, 1)
		require.NoError(t, f.Report(f.ctx, "killed", store.Report{}))
		const pause = 100 * time.Millisecond
		time.Sleep(pause)
		for range 2 {
			list, err := f.NodeList(f.ctx)
			require.NoError(t, err)
			require.NoError(t, list.Gap)
			require.Len(t, list.Nodes, 1)
			require.GreaterOrEqual(t, list.Nodes[0].Age, pause)
			require.Greater(t, list.Age, list.Nodes[0].Age)
		}

		f.put("$O.f.C.unfinished", "x")
		f.push()
		require.NoError(t, f.Sweep(f.ctx, store.Abandoned))
		require.Equal(t, 3, f.objectSubjects())
		require.NoError(t, f.Sweep(f.ctx, 0))
		require.Equal(t, 2, f.objectSubjects())
	})
}

func TestCutOffLeaderGivesNoListOfNodes(t *testing.T) {
	f := start(t, 3)
	leader := f.cluster.Leader(t, "KV_f_nodes")
	st := cluster.Open(t, cluster.Connect(t, leader.URL()), "f")
	f.cluster.Isolate(leader, true)
	time.Sleep(3500 * time.Millisecond) // The others cannot have elected a leader yet.
	ctx, cancel := context.WithTimeout(f.ctx, time.Second)
	defer cancel()
	_, err := st.Nodes(ctx)
	require.True(t, store.IsUnavailable(err), err)
}

func TestMissingStreamTakesTheStoresReplicas(t *testing.T) {
	f := start(t, 3)
	st, err := store.New(f.js.Conn(), "single")
	require.NoError(t, err)
	_, err = st.Create(f.ctx, 1)
	require.NoError(t, err)
	require.NoError(t, f.js.DeleteStream(f.ctx, "KV_single_nodes"))
	created, err := st.Create(f.ctx, 0)
	require.NoError(t, err)
	require.True(t, created)
	stream, err := f.js.Stream(f.ctx, "KV_single_nodes")
	require.NoError(t, err)
	require.Equal(t, 1, stream.CachedInfo().Config.Replicas)
}
