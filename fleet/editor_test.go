package fleet_test

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/internal/cluster"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
	"github.com/topicacl/topicacl/internal/limit"
)

func newEditor(t *testing.T, url string) *fleet.Editor {
	t.Helper()
	e, err := fleet.NewEditor(cluster.Context(t), fleet.Server{URL: url}, "")
	require.NoError(t, err)
	t.Cleanup(e.Close)
	return e
}

// tag gives ana one tag, and waits for a node.
func tag(t *testing.T, e *fleet.Editor, tag string) {
	t.Helper()
	c := fleet.Change{MinNodes: 1}
	c.SetUser("ana", decide.User{Tags: []string{tag}})
	_, err := e.Apply(cluster.Context(t), &c)
	require.NoError(t, err)
}

func TestEditorsErrors(t *testing.T) {
	a, conf := startOne(t)
	// The checks hold through an index too, which a large push has.
	head := cluster.Push(t, a.store, cluster.Content(devices(3000)+`DEFINE RULE Door WITH PRIORITY 1 FOR Connect IF ATTRIBUTE state IS "off" THEN DENY`,
		`{"users": {"ana": {}, "bob": {}}}`))
	require.NotZero(t, head.Index)
	e := newEditor(t, conf.Server.URL)
	apply := func(build func(*fleet.Change)) (uint64, error) {
		var c fleet.Change
		build(&c)
		return e.Apply(cluster.Context(t), &c)
	}
	_, err := apply(func(c *fleet.Change) { c.RemoveUser("an") })
	require.ErrorIs(t, err, fleet.ErrNoUser)
	_, err = apply(func(c *fleet.Change) { c.RemoveRule("Door") })
	require.ErrorIs(t, err, decide.ErrLastConnect)
	_, err = apply(func(c *fleet.Change) { c.SetUser("cy", decide.User{Attributes: map[string]string{"state": "Off"}}) })
	require.ErrorContains(t, err, "letter case counts")
	_, err = apply(func(c *fleet.Change) { c.SetUser("\xff", decide.User{}) })
	require.Error(t, err)
	number, err := apply(func(c *fleet.Change) { c.RemoveUser("bob") })
	require.NoError(t, err)
	require.EqualValues(t, 2, number)

	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	c := fleet.Change{MinNodes: 1}
	c.RemoveUser("ana")
	number, err = e.Apply(ctx, &c)
	require.ErrorIs(t, err, fleet.ErrNotEnforced)
	require.EqualValues(t, 3, number)
}

// The push's index claims that it is near a limit, which spares making one that is.
func TestChangesKeepToTheLimitsOfFiles(t *testing.T) {
	one := decide.User{Tags: []string{"T"}, Attributes: map[string]string{"k": "v"}}
	set := func(name string) func(*fleet.Change) { return func(c *fleet.Change) { c.SetUser(name, one) } }
	put := func(name string) func(*fleet.Change) {
		return func(c *fleet.Change) {
			c.PutRules("r", []byte("DEFINE RULE "+name+" WITH PRIORITY 1 FOR Publish DENY"))
		}
	}
	a, conf := startOne(t)
	content := cluster.Content(devices(1), `{"users": {"a": {"tags": ["T"], "attributes": {"k": "v"}}}}`)
	const entry = len(`"b":{"tags":["T"],"attributes":{"k":"v"}}`)
	for want, c := range map[string]struct {
		leaveRoomForOne func(*revision.Index)
		add             func(name string) func(*fleet.Change)
	}{
		"2000001 users":           {func(x *revision.Index) { x.Total.Users = limit.Users - 1 }, set},
		"8000001 tags and groups": {func(x *revision.Index) { x.Total.Labels = limit.UserLabels - 1 }, set},
		"4000001 attributes":      {func(x *revision.Index) { x.Total.Attributes = limit.UserAttributes - 1 }, set},
		"its limit is 100663296":  {func(x *revision.Index) { x.Total.Bytes = limit.UsersBytes - len(`{"users":{}}`) - entry }, set},
		"limit of 384 MiB":        {func(x *revision.Index) { x.LargestPolicy = limit.SourceBytes - 150 }, put},
		"limit of 512 MiB":        {func(x *revision.Index) { x.PolicyBytes = revision.MaxBytes - 200 }, put},
	} {
		ctx, head := cluster.Context(t), cluster.Push(t, a.store, content)
		index, err := revision.NewIndex(content)
		require.NoError(t, err)
		c.leaveRoomForOne(index)
		head.Index, err = store.Put(ctx, a.store, head.Number, *index)
		require.NoError(t, err)
		base, err := a.store.Current(ctx)
		require.NoError(t, err)
		require.NoError(t, a.store.Commit(ctx, base, head))

		open := newEditor(t, conf.Server.URL)
		apply := func(e *fleet.Editor, builds ...func(*fleet.Change)) error {
			change := fleet.Change{NoWait: true}
			for _, build := range builds {
				build(&change)
			}
			_, err := e.Apply(ctx, &change)
			return err
		}
		require.NoError(t, apply(open, c.add("b")), want)
		require.ErrorContains(t, apply(open, c.add("c")), want)
		require.ErrorContains(t, apply(newEditor(t, conf.Server.URL), c.add("c")), want)
		require.NoError(t, apply(open, set("a"), c.add("b")), "an entry makes room for the one that replaces it")
		require.NoError(t, apply(open, func(c *fleet.Change) { c.RemoveUser("a") }, set("d")), want)
		require.NoError(t, apply(open, func(c *fleet.Change) { c.RemoveUser("d") }), want)
		require.NoError(t, apply(open, set("e")), want)
	}
}

func TestCacheOfChanges(t *testing.T) {
	a, conf := startOne(t)
	first := a.push("First")
	f, e := follow(t, conf), newEditor(t, conf.Server.URL)
	require.NoError(t, f.Wait(cluster.Context(t), 1))
	tag(t, e, "Revoked")
	tag(t, e, "First")
	f.Close()
	path, offline := filepath.Join(conf.CacheDir, "topicacl.revision"), conf
	offline.Server.URL = deadURL(t)
	whole, err := os.ReadFile(path)
	require.NoError(t, err)
	start := func(data []byte) uint64 {
		require.NoError(t, os.WriteFile(path, data, 0o600))
		f := follow(t, offline)
		f.Close()
		return f.Status().Revision
	}
	require.EqualValues(t, 3, start(whole))
	require.Zero(t, start(bytes.Replace(whole, []byte("Revoked"), []byte("Rewoked"), 1)))
	require.EqualValues(t, 2, start(whole[:len(whole)-9]), "a crash while a change was added")

	// The rest of that line spoils no later one.
	f = follow(t, conf)
	tag(t, e, "Revoked")
	f.Close()
	whole, err = os.ReadFile(path)
	require.NoError(t, err)
	require.EqualValues(t, 4, start(whole))
	_, rest, _ := bytes.Cut(whole, []byte("\n"))
	require.Zero(t, start(whole[:len(whole)-len(rest)+int(first.Size)]), "a file that was written at once, and cut back to its push")

	// A change is applied without a cache, and no older one is left for a restart.
	require.NoError(t, os.WriteFile(path, whole, 0o600))
	require.NoError(t, os.MkdirAll(filepath.Join(path+".new", "obstacle"), 0o700))
	f = follow(t, conf)
	tag(t, e, "First")
	awaitTrouble(t, f, "revision 5 is not cached")
	require.Equal(t, "First", enforced(f))
	require.NoFileExists(t, path)
}

func TestCorruptChange(t *testing.T) {
	a, conf := startOne(t)
	a.push("First")
	f := follow(t, conf)
	tag(t, newEditor(t, conf.Server.URL), "Revoked")
	newest, err := a.store.Newest(t.Context())
	require.NoError(t, err)
	bad := newest.Head
	bad.Number, bad.Parent, bad.Inline = 3, newest.SHA256, append([]byte{0}, newest.Inline[1:]...)
	require.NoError(t, a.store.Commit(t.Context(), newest, bad))
	awaitTrouble(t, f, "the object is corrupt")
	require.EqualValues(t, 2, f.Status().Revision)
	converge(t, a.push("Next"), "Next", f)
}
