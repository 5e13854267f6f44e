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

const released = "testdata/29d768e/"

func readReleased(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(released + path)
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

func TestCacheOfTheLastRelease(t *testing.T) {
	conf := config(t, deadURL(t), "node")
	require.NoError(t, os.CopyFS(conf.CacheDir, os.DirFS(released+"cache")))
	requireReleasedVerdicts(t, follow(t, conf))
}

func TestStoreOfTheLastRelease(t *testing.T) {
	t.Parallel()
	url, ctx := cluster.StartFrom(t, released+"jetstream").URL(), cluster.Context(t)
	a := newAdmin(t, url)

	file := func(name string) decide.File {
		return decide.File{Name: name, Data: readReleased(t, "files/"+name)}
	}
	first := &revision.Content{Policies: []decide.File{file("ops.lot"), file("news.lotnb")}, Users: new(file("users.json"))}
	contents := []*revision.Content{first, {Policies: []decide.File{file("deny.lot")}, MissingElse: decide.Opposite}, first}
	history, printed := a.history(), bytes.Split(bytes.TrimSpace(readReleased(t, "history.jsonl")), []byte("\n"))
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
	require.NoError(t, json.Unmarshal(readReleased(t, "status.json"), &status))
	roll, err := a.store.Roll(ctx)
	require.NoError(t, err)
	require.NoError(t, roll.Gap)
	require.Len(t, roll.Nodes, 2)
	for i, n := range roll.Nodes {
		want := status.Nodes[i]
		assert.Equal(t, want.Node, n.Name)
		assert.Equal(t, want.Reported, n.Time)
		assert.Equal(t, store.Report{
			Format: 1, Instance: n.Instance, Revision: want.Revision, SHA256: history[want.Revision-1].SHA256,
			IntervalMS: 5000, Stopped: want.State == "stopped",
		}, n.Report)
	}

	// A follower makes the same cache of it, and the store takes further pushes.
	conf := config(t, url, "node")
	f := follow(t, conf)
	require.NoError(t, f.Wait(ctx, 3))
	requireReleasedVerdicts(t, f)
	f.Close()
	cached, err := os.ReadFile(filepath.Join(conf.CacheDir, "topicacl.revision"))
	require.NoError(t, err)
	assert.Equal(t, readReleased(t, "cache/topicacl.revision"), cached)
	converge(t, a.push("Next"), "Next", follow(t, conf))
	require.NoError(t, a.store.Sweep(ctx, 0))
	requireKept(t, a, history[0].Head, history[1].Head, history[2].Head, a.history()[3].Head)
}
