package fleet_test

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/internal/cluster"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// eachRelease runs a test on the directory of what each release wrote.
func eachRelease(t *testing.T, test func(t *testing.T, released string)) {
	t.Helper()
	for _, release := range []string{"29d768e", "0ca1b7c"} {
		t.Run(release, func(t *testing.T) { test(t, "testdata/"+release+"/") })
	}
}

func readReleased(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return data
}

// requireReleasedVerdicts checks that a follower enforces revision 3, with each of its files.
func requireReleasedVerdicts(t *testing.T, f *fleet.Follower) {
	t.Helper()
	require.EqualValues(t, 3, f.Status().Revision)
	ana, bob := f.Engine().Client(decide.Identity{User: "ana"}), f.Engine().Client(decide.Identity{User: "bob"})
	assert.Equal(t, "allow (rule Ops)", ana.Publish("plant/1").String())
	assert.Equal(t, decide.ReasonDefault, bob.Publish("plant/1").Reason())
	assert.Equal(t, "allow (rule News)", bob.Subscribe("news/#").String())
	assert.Equal(t, decide.ReasonDefault, ana.Subscribe("news/#").Reason())
	assert.Equal(t, 2, f.Engine().Stats().Rules)
	assert.Equal(t, 2, f.Engine().Stats().Users)
}

func TestCachesOfEarlierReleases(t *testing.T) {
	eachRelease(t, func(t *testing.T, released string) {
		t.Helper()
		conf := config(t, deadURL(t), "node")
		require.NoError(t, os.CopyFS(conf.CacheDir, os.DirFS(released+"cache")))
		requireReleasedVerdicts(t, follow(t, conf))
	})
}

func TestStoresOfEarlierReleases(t *testing.T) { eachRelease(t, openReleasedStore) }

func openReleasedStore(t *testing.T, released string) {
	t.Helper()
	t.Parallel()
	c := cluster.Start(t, 1, "")
	c.Restore(t, released+"jetstream")
	url, ctx := c.URL(), cluster.Context(t)
	a := newAdmin(t, url)

	file := func(name string) decide.File {
		return decide.File{Name: name, Data: readReleased(t, released+"files/"+name)}
	}
	first := &revision.Content{Policies: []decide.File{file("ops.lot"), file("news.lotnb")}, Users: new(file("users.json"))}
	contents := []*revision.Content{first, {Policies: []decide.File{file("deny.lot")}, MissingElse: decide.Opposite}, first}
	history, printed := a.history(), bytes.Split(bytes.TrimSpace(readReleased(t, released+"history.jsonl")), []byte("\n"))
	require.Len(t, history, len(contents))
	for i, e := range history {
		require.NoError(t, e.Err)
		head, err := e.Marshal()
		require.NoError(t, err)
		assert.JSONEq(t, string(printed[len(printed)-1-i]), string(head))
		content, err := a.store.Content(ctx, e.Head)
		require.NoError(t, err)
		assert.Equal(t, contents[i], content)
	}

	var status struct {
		Nodes []struct {
			Node, State string
			Revision    uint64
			Reported    time.Time
		}
	}
	require.NoError(t, json.Unmarshal(readReleased(t, released+"status.json"), &status))
	list, err := a.store.NodeList(ctx)
	require.NoError(t, err)
	require.NoError(t, list.Gap)
	require.Len(t, list.Nodes, 2)
	for i, n := range list.Nodes {
		want := status.Nodes[i]
		assert.Equal(t, want.Node, n.Name)
		assert.Equal(t, want.Reported, n.Time)
		assert.Equal(t, store.Report{
			Format: 1, Instance: n.Instance, Revision: want.Revision, SHA256: history[want.Revision-1].SHA256,
			IntervalMS: 5000, Stopped: want.State == "stopped",
		}, n.Report)
	}

	// A follower makes the same cache of it, and the store takes changes and pushes.
	conf := config(t, url, "node")
	f := follow(t, conf)
	require.NoError(t, f.Wait(ctx, 3))
	requireReleasedVerdicts(t, f)
	f.Close()
	cached, err := os.ReadFile(filepath.Join(conf.CacheDir, "topicacl.revision"))
	require.NoError(t, err)
	assert.Equal(t, readReleased(t, released+"cache/topicacl.revision"), cached)
	f = follow(t, conf)
	require.NoError(t, a.store.Forget(ctx, list.Nodes[1]))
	tag(t, newEditor(t, url), "Revoked")
	assert.Empty(t, f.Engine().Client(decide.Identity{User: "ana"}).Publish("plant/1").Rule())
	converge(t, a.push("Next"), "Next", f)
	require.NoError(t, a.store.Sweep(ctx, 0))
	requireKept(t, a, history[0].Head, history[1].Head, history[2].Head, a.history()[3].Head)
}
