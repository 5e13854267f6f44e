package fleet_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/internal/cluster"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// startOne starts a single server, and returns a follower's configuration for it.
func startOne(t *testing.T) (*admin, fleet.Config) {
	t.Helper()
	t.Parallel()
	url := cluster.Start(t, 1, "").URL()
	return newAdmin(t, url), config(t, url, "node")
}

// deadURL returns a URL of the test's own at which no server answers.
func deadURL(t *testing.T) string {
	t.Helper()
	return cluster.NewProxy(t, "").URL()
}

func TestNeverHalfApplied(t *testing.T) {
	a, conf := startOne(t)
	f := follow(t, conf)
	converge(t, a.push("E0"), "E0", f)
	ctx, stop := context.WithCancel(t.Context())
	var asker sync.WaitGroup
	defer asker.Wait()
	defer stop()
	asker.Go(func() {
		ana := f.Engine().Client(decide.Identity{User: "ana"})
		for ctx.Err() == nil && assert.True(t, ana.Publish("a").Allowed()) {
			runtime.Gosched()
		}
	})
	for i := 1; i < 20; i++ {
		converge(t, a.push(fmt.Sprint("E", i)), fmt.Sprint("E", i), f)
	}
}

func TestMissedNotice(t *testing.T) {
	a, conf := startOne(t)
	ctx := cluster.Context(t)
	stream, err := a.js.Stream(ctx, "KV_topicacl")
	require.NoError(t, err)
	mute := stream.CachedInfo().Config
	mute.RePublish = nil
	require.NoError(t, a.js.DeleteStream(ctx, mute.Name))
	_, err = a.js.CreateStream(ctx, mute)
	require.NoError(t, err)

	f := follow(t, conf)
	awaitTrouble(t, f, "aclfleet push")
	converge(t, a.push("First"), "First", f)
	converge(t, a.push("Second"), "Second", f)
}

func TestStoreMadeAnew(t *testing.T) {
	a, conf := startOne(t)
	ctx := cluster.Context(t)
	f := follow(t, conf)
	a.push("Old")
	converge(t, a.push("Old"), "Old", f)
	for _, stream := range []string{"KV_topicacl", "OBJ_topicacl", "KV_topicacl_nodes"} {
		require.NoError(t, a.js.DeleteStream(ctx, stream))
	}
	awaitTrouble(t, f, "the store has no revision: make one with aclfleet push --above 2")

	a = newAdmin(t, conf.Server.URL)
	a.push("New")
	a.awaitReport("node", func(n store.Node) bool { return strings.Contains(n.Error, "--above 2") })
	require.EqualValues(t, 1, f.Status().Newest)
	a.push("New")
	awaitTrouble(t, f, "revision 2 is not the one")
	require.Equal(t, "Old", enforced(f))
	a.push("New")
	awaitTrouble(t, f, "history lacks the revision")
	require.Equal(t, "Old", enforced(f))

	base, err := a.store.Base(ctx)
	require.NoError(t, err)
	draft, err := store.NewDraft(edition("New"), nil)
	require.NoError(t, err)
	base.Above = 2
	head, err := a.store.Push(ctx, base, draft)
	require.NoError(t, err)
	converge(t, head, "New", f)
}

// A stale answer from a deposed leader looks the same as this.
func TestOlderHeadIsIgnored(t *testing.T) {
	a, conf := startOne(t)
	f := follow(t, conf)
	first := a.push("First")
	converge(t, a.push("Second"), "Second", f)
	a.plant(first, nil)
	awaitTrouble(t, f, "behind this node's 2")
	require.Equal(t, "Second", enforced(f))

	f.Close()
	f = follow(t, conf)
	awaitTrouble(t, f, "behind this node's 2")
	require.Equal(t, "Second", enforced(f))
}

func cacheFile(t *testing.T, head revision.Head, object []byte) []byte {
	t.Helper()
	line, err := head.Marshal()
	require.NoError(t, err)
	return append(append(line, '\n'), object...)
}

func TestStartAfterCrash(t *testing.T) {
	file := func(number uint64, c *revision.Content) []byte {
		head, object := encode(t, number, c)
		return cacheFile(t, head, object)
	}
	kept, staged := file(1, edition("Kept")), file(2, edition("Staged"))
	for name, c := range map[string]struct {
		kept, staged []byte
		want         string
	}{
		"before the rename":       {kept, staged, "Staged"},
		"while staging":           {kept, staged[:len(staged)-1], "Kept"},
		"while compiling in vain": {kept, file(2, cluster.Content("DEFINE", "")), "Kept"},
		"empty files":             {nil, nil, ""},
		"changed number":          {bytes.Replace(kept, []byte(`"revision":1`), []byte(`"revision":9`), 1), nil, ""},
		"newer format":            {bytes.Replace(kept, []byte(`"format":1`), []byte(`"format":3`), 1), nil, ""},
	} {
		conf := config(t, deadURL(t), "node")
		path := filepath.Join(conf.CacheDir, "topicacl.revision")
		require.NoError(t, os.WriteFile(path, c.kept, 0o600))
		require.NoError(t, os.WriteFile(path+".new", c.staged, 0o600))
		for range 2 {
			f := follow(t, conf)
			assert.Equal(t, c.want, enforced(f), name)
			if c.want == "" {
				assert.ErrorContains(t, f.Status().Err, path, name)
			}
			f.Close()
		}
	}
}

func TestOversizedCacheIsNotRead(t *testing.T) {
	conf := config(t, deadURL(t), "node")
	path := filepath.Join(conf.CacheDir, "topicacl.revision")
	require.NoError(t, os.WriteFile(path, nil, 0o600))
	require.NoError(t, os.Truncate(path, 1<<30))
	require.ErrorContains(t, follow(t, conf).Status().Err, "larger than any revision")
}

func TestCacheIsPrivate(t *testing.T) {
	a, conf := startOne(t)
	conf.CacheDir = filepath.Join(conf.CacheDir, "made")
	f := follow(t, conf)
	converge(t, a.push("First"), "First", f)
	f.Close()
	a.awaitReport("node", func(n store.Node) bool { return n.Stopped && n.Revision == 1 })
	files, err := filepath.Glob(filepath.Join(conf.CacheDir, "*"))
	require.NoError(t, err)
	require.Len(t, files, 1)
	for _, path := range append(files, conf.CacheDir) {
		info, err := os.Stat(path)
		require.NoError(t, err)
		assert.Zero(t, info.Mode().Perm()&0o077, path)
	}
}

func TestUnwritableCache(t *testing.T) {
	a, conf := startOne(t)
	path := filepath.Join(conf.CacheDir, "topicacl.revision")
	exists := func() bool {
		_, err := os.Stat(path)
		return err == nil
	}
	f := follow(t, conf)
	a.push("First")
	cluster.Await(t, "the revision is cached", exists)

	// Unlike a file's mode, this stops root too.
	require.NoError(t, os.MkdirAll(filepath.Join(path+".new", "obstacle"), 0o700))
	a.push("Second")
	a.awaitReport("node", func(n store.Node) bool { return strings.Contains(n.Error, "revision 2 is not cached") })
	require.Equal(t, "Second", enforced(f))
	require.False(t, exists(), "a restart would go back to revision 1")

	require.NoError(t, os.Rename(path+".new", path+".gone"))
	cluster.Await(t, "the revision is cached", exists)
	f.Close()
	conf.Server.URL = deadURL(t)
	require.Equal(t, "Second", enforced(follow(t, conf)))
}

// What keeps a process from writing the cache, such as too many open files, may also keep
// it from reading the older one, which the next process could.
func TestUnwritableCacheThatCannotBeReadEither(t *testing.T) {
	a, conf := startOne(t)
	path := filepath.Join(conf.CacheDir, "topicacl.revision")
	require.NoError(t, os.WriteFile(path, []byte("unreadable"), 0o600))
	require.NoError(t, os.MkdirAll(filepath.Join(path+".new", "obstacle"), 0o700))
	f := follow(t, conf)
	a.push("First")
	awaitTrouble(t, f, "revision 1 is not cached")
	assert.NoFileExists(t, path)
}

// The fixture was made from docs/fleet.md, without this module's encoder. It must
// never be changed: stores and caches like it are in use.
func TestFormat1(t *testing.T) {
	a, conf := startOne(t)
	golden, err := os.ReadFile("testdata/format1.revision")
	require.NoError(t, err)
	check := func(f *fleet.Follower) {
		require.EqualValues(t, 7, f.Status().Revision)
		ana, bob := f.Engine().Client(decide.Identity{User: "ana"}), f.Engine().Client(decide.Identity{User: "bob"})
		assert.Equal(t, "allow (rule NotBanned)", ana.Publish("plant/1").String())
		assert.Equal(t, "deny (rule NotBanned)", bob.Publish("plant/1").String())
		assert.Equal(t, "allow (rule FromNotebook)", bob.Subscribe("news/#").String())
	}

	offline := config(t, deadURL(t), "offline")
	require.NoError(t, os.WriteFile(filepath.Join(offline.CacheDir, "topicacl.revision"), golden, 0o600))
	check(follow(t, offline))

	line, object, _ := bytes.Cut(golden, []byte("\n"))
	head, err := revision.ParseHead(line)
	require.NoError(t, err)
	a.plant(head, object)
	f := follow(t, conf)
	require.NoError(t, f.Wait(cluster.Context(t), 7))
	check(f)
	f.Close()
	written, err := os.ReadFile(filepath.Join(conf.CacheDir, "topicacl.revision"))
	require.NoError(t, err)
	require.Equal(t, golden, written)

	reports, err := a.js.KeyValue(cluster.Context(t), "topicacl_nodes")
	require.NoError(t, err)
	a.awaitReport("node", func(n store.Node) bool { return n.Stopped })
	report, err := reports.Get(cluster.Context(t), "node")
	require.NoError(t, err)
	require.Regexp(t, `^{"format":1,"instance":"\w+","revision":7,"sha256":"`+head.SHA256+`","interval_ms":250,"stopped":true}$`, string(report.Value()))
}

func TestSaysWhyItDenies(t *testing.T) {
	var log bytes.Buffer
	conf := config(t, strings.Replace(deadURL(t), "//", "//ana:hunter2@", 1), "node")
	conf.Logger = slog.New(slog.NewTextHandler(&log, nil))
	f := follow(t, conf)
	awaitTrouble(t, f, "connect to NATS")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	err := f.Wait(ctx, 1)
	require.ErrorIs(t, err, context.Canceled)
	require.ErrorContains(t, err, "connect to NATS")

	f.Close()
	require.ErrorContains(t, f.Wait(t.Context(), 1), "closed")
	require.Contains(t, log.String(), "denying everything")
	require.NotContains(t, log.String(), "hunter2")
}

func TestCloseDoesNotWaitForAMuteServer(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close() //nolint:errcheck // Nothing was written.
	conf := config(t, "nats://"+listener.Addr().String(), "node")
	conf.Server.Options = []nats.Option{nats.Timeout(time.Hour)}
	f := follow(t, conf)
	conn, err := listener.Accept()
	require.NoError(t, err)
	f.Close()
	require.NoError(t, conn.Close())
}

func TestBadConfig(t *testing.T) {
	url, missing := deadURL(t), filepath.Join(t.TempDir(), "missing")
	for want, spoil := range map[string]func(*fleet.Config){
		"no cache directory": func(c *fleet.Config) { c.CacheDir = "" },
		"cache directory: ":  func(c *fleet.Config) { c.CacheDir = "follower_test.go/dir" },
		"fleet name":         func(c *fleet.Config) { c.Name = "../x" },
		"node name":          func(c *fleet.Config) { c.Node = "\xff" },
		"interval":           func(c *fleet.Config) { c.Interval = -1 },
		"only one of":        func(c *fleet.Config) { c.Server.Token, c.Server.Creds = "t", "c" },
		"needs a user":       func(c *fleet.Config) { c.Server.Password = "p" },
		"go together":        func(c *fleet.Config) { c.Server.Key = "k" },
		"missing.creds":      func(c *fleet.Config) { c.Server.Creds = missing + ".creds" },
		"missing.nk":         func(c *fleet.Config) { c.Server.NKey = missing + ".nk" },
		"missing.pem":        func(c *fleet.Config) { c.Server.CA = missing + ".pem" },
	} {
		conf := config(t, url, "node")
		spoil(&conf)
		_, err := fleet.Follow(conf)
		assert.ErrorContains(t, err, want)
	}
}

func TestAttributesTravel(t *testing.T) {
	a, conf := startOne(t)
	const policy = `DEFINE RULE OwnSite WITH PRIORITY 1 FOR Publish TO TOPIC "sites/+/#" IF ATTRIBUTE site IS TOPIC POSITION 2 THEN ALLOW`
	sites := func(ana *decide.Client) (allowed []string) {
		for _, site := range []string{"north", "süd"} {
			if ana.Publish("sites/" + site + "/x").Allowed() {
				allowed = append(allowed, site)
			}
		}
		return allowed
	}
	f := follow(t, conf)
	connected := f.Engine().Client(decide.Identity{User: "ana"})
	for _, step := range []struct {
		user string
		want []string
	}{
		{`{"attributes": {"site": "north"}}`, []string{"north"}},
		{`{}`, nil},
		{`{"attributes": {"site": "süd", "tenant": "acme"}}`, []string{"süd"}},
	} {
		head := cluster.Push(t, a.store, cluster.Content(policy, `{"users": {"ana": `+step.user+`}}`))
		require.NoError(t, f.Wait(cluster.Context(t), head.Number))
		require.Equal(t, step.want, sites(connected))
	}
	f.Close()
	conf.Server.URL = deadURL(t)
	require.Equal(t, []string{"süd"}, sites(follow(t, conf).Engine().Client(decide.Identity{User: "ana"})))
}

// A store that is made anew waits only so long for its nodes, whatever their interval.
func TestFailedReportIsRepeatedSoon(t *testing.T) {
	a, conf := startOne(t)
	a.push("First")
	require.NoError(t, a.js.DeleteStream(cluster.Context(t), "KV_topicacl_nodes"))
	conf.Interval = time.Hour
	awaitTrouble(t, follow(t, conf), "the node cannot report")
	newAdmin(t, conf.Server.URL).awaitReport("node", func(n store.Node) bool { return n.Revision == 1 })
}
