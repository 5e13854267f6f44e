package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"log/slog"
	mathrand "math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/internal/cluster"
	"github.com/topicacl/topicacl/fleet/internal/store"
	"github.com/topicacl/topicacl/internal/files/usersfile"
)

var (
	seed        = flag.Uint64("seed", 1, "of the sequence of faults")
	onInstalled = flag.Bool("installed", false, "run that sequence on the machine's nats-server")
	servers     = flag.Int("servers", 1, "in that sequence; with 3, leaders are lost too")
	absence     = flag.Int("absence", store.Ring+100, "the changes that a broker misses")
)

const sitePolicy = `DEFINE RULE Data WITH PRIORITY 5 FOR Publish TO TOPIC "t/+" IF USER HAS Device THEN ALLOW`

// A site is a store with sitePolicy, and what works on it. Its commands are processes.
type site struct {
	testing.TB
	cluster *cluster.Cluster
	editor  *fleet.Editor
	dir     string
}

func newSite(tb testing.TB, c *cluster.Cluster) *site {
	tb.Helper()
	s := &site{TB: tb, cluster: c, dir: tb.TempDir()}
	s.run("push", s.write("policy.lot", sitePolicy))
	var err error
	s.editor, err = fleet.NewEditor(tb.Context(), fleet.Server{URL: c.URL()}, "")
	require.NoError(tb, err)
	tb.Cleanup(s.editor.Close)
	return s
}

func (s *site) write(name, text string) string {
	require.NoError(s, os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o600))
	return name
}

func (s *site) command(url string, args ...string) *exec.Cmd {
	cmd := exec.Command("aclfleet", append(args, "--timeout", cluster.Patience.String())...)
	cmd.Dir, cmd.Env = s.dir, []string{"NATS_URL=" + url, "REPORT_TIME=0s", "GORACE=atexit_sleep_ms=0"}
	return cmd
}

func (s *site) run(args ...string) string {
	out, err := s.command(s.cluster.URL(), args...).CombinedOutput()
	require.NoError(s, err, "%s", out)
	return string(out)
}

// kill runs a command, and kills it when trigger is on its way to or from the server.
func (s *site) kill(trigger string, args ...string) {
	proxy := cluster.NewProxy(s, s.cluster.Nodes[0].Addr())
	due := make(chan struct{})
	hit := sync.OnceFunc(func() { close(due) })
	proxy.SetFilter(func(toServer bool, data []byte) bool {
		if !bytes.Contains(data, []byte(trigger)) {
			return true
		}
		hit()
		return toServer
	})
	cmd := s.command(proxy.URL(), append(args, "--wait", "--min-nodes", "99")...)
	require.NoError(s, cmd.Start())
	select {
	case <-due:
	case <-cluster.Context(s).Done():
		assert.Fail(s, "the command never got to "+trigger)
	}
	require.NoError(s, cmd.Process.Kill())
	require.Error(s, cmd.Wait())
}

// The moments at which a change is sent, and acknowledged.
var moments = []string{"PUB $KV.topicacl.change.", `{"stream":"KV_topicacl"`}

// loseLeader kills the leader at a moment of a command's revocation, while an editor enrols users. An
// answer is lost with it. All changes must succeed and be there, once each. It leaves the users as they were.
func (s *site) loseLeader(moment string) {
	before := s.apply(func(c *fleet.Change) { c.SetUser("stolen", device) })
	leader := s.cluster.Leader(s, "KV_topicacl")
	other := s.cluster.Nodes[(slices.Index(s.cluster.Nodes, leader)+1)%len(s.cluster.Nodes)]
	proxy := cluster.NewProxy(s, other.Addr())
	var lost atomic.Bool
	proxy.SetFilter(func(toServer bool, data []byte) bool {
		// The answer to a change that has lost a race starts otherwise.
		if !bytes.Contains(data, []byte(moment)) || lost.Swap(true) {
			return true
		}
		s.cluster.Isolate(leader, true)
		leader.Stop()
		return toServer
	})
	var enrolled []string
	var worker sync.WaitGroup
	ctx, stop := context.WithCancel(s.Context())
	worker.Go(func() {
		// The last starts once the command has ended.
		for last := false; !last; time.Sleep(10 * time.Millisecond) {
			last = ctx.Err() != nil
			c, name := fleet.Change{NoWait: true}, fmt.Sprint("new-", len(enrolled))
			c.SetUser(name, device)
			if _, err := s.editor.Apply(cluster.Context(s), &c); !assert.NoError(s, err) {
				return
			}
			enrolled = append(enrolled, name)
		}
	})
	out, err := s.command(proxy.URL(), "user", "remove", "stolen", "--no-wait").CombinedOutput()
	stop()
	worker.Wait()
	require.NoError(s, err, "%s", out)
	require.True(s, lost.Load())
	fresh := s.agree()
	require.False(s, fresh.Client(decide.Identity{User: "stolen"}).Publish("t/9").Allowed())
	after := s.apply(func(c *fleet.Change) {
		for _, name := range enrolled {
			require.True(s, fresh.Client(decide.Identity{User: name}).Publish("t/9").Allowed(), name)
			c.RemoveUser(name)
		}
	})
	require.EqualValues(s, len(enrolled)+2, after-before)
	s.cluster.Isolate(leader, false)
}

func (s *site) follow(node, url string) *fleet.Follower {
	f, err := fleet.Follow(fleet.Config{
		Server: fleet.Server{URL: url}, Node: node, CacheDir: filepath.Join(s.dir, node),
		Interval: 200 * time.Millisecond, Logger: slog.New(slog.DiscardHandler),
	})
	require.NoError(s, err)
	s.Cleanup(f.Close)
	return f
}

func (s *site) apply(build func(*fleet.Change)) uint64 {
	c := fleet.Change{NoWait: true}
	build(&c)
	number, err := s.editor.Apply(cluster.Context(s), &c)
	require.NoError(s, err)
	return number
}

// agree checks that followers come to decide as a fresh load of the files of get, which it returns.
func (s *site) agree(followers ...*fleet.Follower) *decide.Engine {
	dir, fresh, number := s.TempDir(), decide.New(), uint64(0)
	_, err := fmt.Sscanf(s.run("get", "--out", dir), "wrote revision %d", &number)
	require.NoError(s, err)
	require.NoError(s, fresh.LoadFile(filepath.Join(dir, "policy.lot")))
	require.NoError(s, fresh.LoadUsersFile(filepath.Join(dir, "users.json")))
	for _, f := range followers {
		require.NoError(s, f.Wait(cluster.Context(s), number))
		require.Equal(s, fresh.Stats().Users, f.Engine().Stats().Users)
		require.Equal(s, fresh.Stats().Fingerprint, f.Engine().Stats().Fingerprint)
		for i := range 40 * 5 {
			id, topic := decide.Identity{User: fmt.Sprint("u", i/5)}, fmt.Sprint("t/", i%5)
			require.Equal(s, fresh.Client(id).Publish(topic).String(), f.Engine().Client(id).Publish(topic).String())
		}
	}
	return fresh
}

var device = decide.User{Tags: []string{"Device"}}

func TestSeededFaults(t *testing.T) {
	t.Parallel()
	start := cluster.Start
	if *onInstalled {
		start = cluster.StartInstalled
	}
	s, random := newSite(t, start(t, *servers, "")), mathrand.New(mathrand.NewPCG(*seed, 0))
	url, dead := s.cluster.URL(), cluster.NewProxy(t, "").URL()
	link := cluster.NewProxy(t, s.cluster.Nodes[0].Addr())
	steady, restarted, away := s.follow("steady", url), s.follow("restarted", url), s.follow("away", link.URL())
	users, rules := map[string]bool{}, map[string]bool{}
	change := func(c *fleet.Change) {
		switch user, rule := fmt.Sprint("u", random.IntN(40)), fmt.Sprint("R", random.IntN(5)); {
		case random.IntN(100) > 0 && users[user]:
			c.RemoveUser(user)
			delete(users, user)
		case !users[user]:
			c.SetUser(user, decide.User{Tags: device.Tags[:random.IntN(2)], Groups: []string{rule}})
			users[user] = true
		case rules[rule]:
			c.RemoveRule(rule)
			delete(rules, rule)
		default:
			c.PutRules("r", fmt.Appendf(nil, `DEFINE RULE %s WITH PRIORITY 1 FOR Publish TO TOPIC "t/%d" IF USER IN GROUP %[1]q THEN DENY`, rule, random.IntN(5)))
			rules[rule] = true
		}
	}
	s.apply(change)
	early := s.apply(func(c *fleet.Change) {
		c.PutRules("r", []byte(`DEFINE RULE Early WITH PRIORITY 1 FOR Subscribe ALLOW`))
	})
	s.agree(steady, restarted, away)

	link.Cut(true)
	for number, summarized := early, false; number < early+uint64(*absence); number = s.apply(change) {
		switch fault := random.IntN(*absence / 4); {
		case number == 1+store.Tail && !summarized:
			for _, moment := range []string{"PUB $O.topicacl.C.", "PUB $O.topicacl.M."} {
				s.kill(moment, "user", "set", "killed")
			}
			summarized = true
		case number < 1+store.Tail && number > store.Tail-2: // A killed change must not skip that.
		case fault < len(moments):
			s.kill(moments[fault], "user", "set", "killed", "--tag", fmt.Sprint(number))
		case fault == 2:
			restarted.Close()
			offline := s.follow("restarted", dead)
			offline.Close()
			require.Equal(t, restarted.Status().Revision, offline.Status().Revision)
			require.Equal(t, restarted.Engine().Stats().Fingerprint, offline.Engine().Stats().Fingerprint)
			restarted = s.follow("restarted", url)
		case fault == 3 && *servers > 1 && (summarized || number < store.Tail/2):
			s.loseLeader(moments[random.IntN(len(moments))])
			s.cluster.Restart(t)
		}
	}
	link.Cut(false)
	fresh := s.agree(steady, restarted, away, s.follow("new", url))
	require.InDelta(t, len(users), fresh.Stats().Users, 1, "but for the killed one")
	require.Equal(t, len(rules)+2, fresh.Stats().Rules)
	restarted.Close()
	s.agree(s.follow("restarted", dead))

	// All stays bounded, and earlier policies within reach.
	js, err := jetstream.New(cluster.Connect(t, url))
	require.NoError(t, err)
	state := func(name string) jetstream.StreamState {
		stream, err := js.Stream(t.Context(), name)
		require.NoError(t, err)
		return stream.CachedInfo().State
	}
	require.LessOrEqual(t, state("KV_topicacl").Msgs, uint64(store.Ring+2))
	// Two subjects each for the push, two summaries and two descents, and one for each killed upload.
	objects := state("OBJ_topicacl")
	require.LessOrEqual(t, objects.NumSubjects, uint64(12))
	require.Less(t, objects.Bytes, uint64(64<<10+2*8*min(*absence, 2*store.Remembered)))
	cache, err := os.Stat(filepath.Join(s.dir, "steady", "topicacl.revision"))
	require.NoError(t, err)
	require.Less(t, cache.Size(), int64(200<<10))
	s.run("rollback", "1", "--keep-users")
	if *absence < 2*store.Ring { // or else too many changes of rules have followed
		require.Contains(t, s.run("rollback", fmt.Sprint(early), "--keep-users"), "rules: 1 added, 0 changed, 0 removed\nusers: 0 added")
	}
	s.agree(steady, away)
}

func TestConcurrentChangesAllSucceed(t *testing.T) {
	t.Parallel()
	cluster.OnEach(t, func(t *testing.T, start cluster.Starter) {
		t.Helper()
		t.Parallel()
		s := newSite(t, start(t, 3, ""))
		f := s.follow("a", s.cluster.URL())
		var workers sync.WaitGroup
		for i := range 8 {
			workers.Go(func() {
				out, err := s.command(s.cluster.URL(), "user", "set", fmt.Sprint("u", i), "--tag", "Device", "--wait=3m").CombinedOutput()
				assert.NoError(t, err, "%s", out)
			})
			workers.Go(func() {
				var c fleet.Change
				for j := range 1 + i%2*200 { // Some are too large for a head.
					c.SetUser(fmt.Sprint("api-", i, "-", j), decide.User{Tags: []string{rand.Text()}})
				}
				c.PutRules("r", fmt.Appendf(nil, "DEFINE RULE R%d WITH PRIORITY 1 FOR Subscribe ALLOW", i))
				_, err := s.editor.Apply(cluster.Context(t), &c)
				assert.NoError(t, err)
			})
		}
		workers.Wait()
		require.Equal(t, 8+8+4*200, s.agree(f).Stats().Users)
		require.Contains(t, s.run("status"), "9 rules, 816 users")
	})
}

// A revocation comes between a push's checks and its commit.
func TestPushAmongChanges(t *testing.T) {
	t.Parallel()
	s := newSite(t, cluster.Start(t, 1, ""))
	users := s.write("users.json", `{"users": {"u1": {}, "u2": {}, "u3": {}}}`)
	for flags, want := range map[string]string{
		"--keep-users":                    "pushed revision",
		"--users=" + users:                "nothing was pushed\n  add user \"u1\"",
		"--undo-changes --users=" + users: "but the store is now at revision",
	} {
		s.run("push", "policy.lot", "--users", users, "--undo-changes")
		s.apply(func(c *fleet.Change) { c.SetUser("u2", decide.User{}) })
		proxy := cluster.NewProxy(t, s.cluster.Nodes[0].Addr())
		proxy.SetFilter(func(_ bool, data []byte) bool {
			if bytes.Contains(data, []byte("PUB $KV.topicacl.head")) {
				proxy.SetFilter(nil)
				s.apply(func(c *fleet.Change) { c.RemoveUser("u1") })
			}
			return true
		})
		out, err := s.command(proxy.URL(), strings.Fields("push policy.lot "+flags)...).CombinedOutput()
		require.Contains(t, string(out), want)
		require.Equal(t, flags == "--keep-users", err == nil, flags)
		require.Equal(t, 2, s.agree().Stats().Users)
	}
}

// A rollback undoes the rules that were put before it started, and none that come while it runs.
func TestRollbackAmongChanges(t *testing.T) {
	t.Parallel()
	s := newSite(t, cluster.Start(t, 1, ""))
	rollBackAround := func(change func(*fleet.Change)) (string, error) {
		proxy := cluster.NewProxy(t, s.cluster.Nodes[0].Addr())
		proxy.SetFilter(func(_ bool, data []byte) bool {
			if bytes.Contains(data, []byte("PUB $KV.topicacl.head")) {
				proxy.SetFilter(nil)
				s.apply(change)
			}
			return true
		})
		out, err := s.command(proxy.URL(), "rollback", "1", "--keep-users").CombinedOutput()
		return string(out), err
	}
	allowed := func() bool { return s.agree().Client(decide.Identity{User: "u1"}).Publish("t/1").Allowed() }
	shut := func(c *fleet.Change) { c.PutRules("r", []byte("DEFINE RULE Shut WITH PRIORITY 1 FOR Publish DENY")) }

	s.apply(shut)
	out, err := rollBackAround(func(c *fleet.Change) { c.SetUser("u1", device) })
	require.NoError(t, err, out)
	require.True(t, allowed())

	out, err = rollBackAround(shut)
	require.False(t, allowed(), out)
	require.Error(t, err)
	require.Contains(t, out, "but the store is now at revision")
}

func TestLeaderLostDuringChanges(t *testing.T) {
	t.Parallel()
	cluster.OnEach(t, func(t *testing.T, start cluster.Starter) {
		t.Helper()
		t.Parallel()
		s := newSite(t, start(t, 3, ""))
		var followers []*fleet.Follower
		for _, n := range s.cluster.Nodes {
			followers = append(followers, s.follow(n.Name, n.URL()+","+s.cluster.URL()))
		}
		s.apply(func(c *fleet.Change) { c.SetUser("u1", device) })
		s.loseLeader(moments[1])
		require.Equal(t, 1, s.agree(append(followers, s.follow("new", s.cluster.URL()))...).Stats().Users)
	})
}

// A restored store passes the number of a broker that is cut off, and lacks a revocation. Another
// broker has been away since before the backup, and has nothing to lose.
func TestRestoredStoreUndoesNoRevocation(t *testing.T) {
	t.Parallel()
	changes := func(s *site, n int) {
		for i := range n {
			s.apply(func(c *fleet.Change) { c.SetUser(fmt.Sprint("u", 2+i%30), device) })
		}
	}
	pushes := func(s *site, n int) {
		st := cluster.Open(s, cluster.Connect(s, s.cluster.URL()), store.DefaultName)
		for range n {
			cluster.Push(s, st, cluster.Content(sitePolicy, `{"users": {"u1": {"tags": ["Device"]}}}`))
		}
		require.NoError(s, st.Sweep(cluster.Context(s), 0))
	}
	for name, c := range map[string]struct {
		start     cluster.Starter
		meanwhile func(*site)
	}{
		"many changes":   {cluster.Start, func(s *site) { changes(s, store.Ring+10) }},
		"many pushes":    {cluster.Start, func(s *site) { changes(s, 3); pushes(s, store.Kept+1); changes(s, 3) }},
		"a real process": {cluster.StartInstalled, func(s *site) { changes(s, 3) }},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, c.start(t, 1, ""))
			early, late := cluster.NewProxy(t, s.cluster.Nodes[0].Addr()), cluster.NewProxy(t, s.cluster.Nodes[0].Addr())
			absent, ahead := s.follow("absent", early.URL()), s.follow("ahead", late.URL())
			s.apply(func(c *fleet.Change) { c.SetUser("u1", device) })
			s.agree(absent)
			early.Cut(true)
			backup := s.cluster.Backup(t)
			s.apply(func(c *fleet.Change) { c.RemoveUser("u1") })
			s.agree(ahead)
			late.Cut(true)
			s.cluster.Restore(t, backup)
			c.meanwhile(s)

			ahead.Close() // Its cache alone must do.
			ahead = s.follow("ahead", s.cluster.URL())
			early.Cut(false)
			s.agree(absent)
			cluster.Await(t, "the status tells of the loss", func() bool {
				require.EqualValues(t, 3, ahead.Status().Revision)
				out, err := s.command(s.cluster.URL(), "status").Output()
				return err != nil && bytes.Contains(out, []byte("the store has lost revisions that nodes are on; push with --above 3\n"))
			})
			var change fleet.Change
			change.SetUser("u39", device)
			_, err := s.editor.Apply(cluster.Context(t), &change)
			require.ErrorIs(t, err, fleet.ErrNotEnforced)
			require.ErrorContains(t, err, "see that no revocation is lost, and use aclfleet push --above 3")
			out, err := s.command(s.cluster.URL(), "push", "policy.lot", "--keep-users", "--above", "2", "--wait=3m").CombinedOutput()
			require.Error(t, err)
			require.Contains(t, string(out), "push again with --above 3")
			require.False(t, ahead.Engine().Client(decide.Identity{User: "u1"}).Publish("t/1").Allowed())

			// The remedy holds for a broker that misses it, too.
			ahead.Close()
			s.run("user", "remove", "u1", "--no-wait")
			s.run("push", "policy.lot", "--keep-users", "--above", "3", "--no-wait")
			s.run("push", "policy.lot", "--keep-users", "--no-wait")
			s.agree(absent, s.follow("ahead", s.cluster.URL()))
		})
	}
}

// A chunk takes longer than a request or the pings may, and the connection drops after each.
func TestSlowLink(t *testing.T) {
	t.Parallel()
	s := newSite(t, cluster.Start(t, 1, ""))
	var policy strings.Builder
	for range 2400 {
		fmt.Fprintln(&policy, "//", rand.Text())
	}
	s.run("push", s.write("policy.lot", policy.String()+sitePolicy))
	link, passed := cluster.NewProxy(t, s.cluster.Nodes[0].Addr()), 0
	link.SetRate(16 << 10)
	link.SetFilter(func(toServer bool, data []byte) bool {
		if toServer {
			return true
		}
		passed += len(data)
		return (passed-len(data))/50_000 == passed/50_000
	})
	f, err := fleet.Follow(fleet.Config{
		Server: fleet.Server{URL: link.URL(), Options: []nats.Option{nats.PingInterval(500 * time.Millisecond)}},
		Node:   "far", CacheDir: t.TempDir(), Logger: slog.New(slog.DiscardHandler),
	})
	require.NoError(t, err)
	defer f.Close()
	require.NoError(t, f.Wait(cluster.Context(t), 2))
}

// BenchmarkOneUser times a change of one user among 300,000, from the command's start until a follower
// enforces it: as a push, as a single change, and through an editor that is open.
func BenchmarkOneUser(b *testing.B) {
	s := newSite(b, cluster.StartSynced(b, 3))
	users := map[string]usersfile.User{}
	for i := range 300_000 {
		users[fmt.Sprintf("dev-%07d", i)] = usersfile.User{Tags: device.Tags, Groups: []string{fmt.Sprint("plant-", i%500)}}
	}
	file, err := usersfile.Format(users)
	require.NoError(b, err)
	push := []string{"push", "policy.lot", "--users", s.write("users.json", string(file)), "--undo-changes"}
	s.run(push...)
	f := s.follow("a", s.cluster.URL())
	require.NoError(b, f.Wait(cluster.Context(b), 2))
	st := cluster.Open(b, cluster.Connect(b, s.cluster.URL()), store.DefaultName)
	for _, way := range []struct {
		name string
		do   func()
	}{
		{"push", func() { s.run(push...) }},
		{"command", func() { s.run("user", "set", "dev-0000007", "--tag", "Suspended") }},
		{"editor", func() {
			number := s.apply(func(c *fleet.Change) { c.SetUser("dev-0000007", device) })
			require.NoError(b, f.Wait(cluster.Context(b), number))
		}},
	} {
		b.Run(way.name, func(b *testing.B) {
			for b.Loop() {
				way.do()
			}
			newest, err := st.Newest(b.Context())
			require.NoError(b, err)
			require.Equal(b, newest.Number, f.Status().Revision)
			head, err := newest.Marshal()
			require.NoError(b, err)
			b.ReportMetric(float64(int64(len(head)-len(newest.Inline))+newest.Size), "revision-bytes")
		})
	}
}
