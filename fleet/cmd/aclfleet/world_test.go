package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/internal/cluster"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// A world is one script's server, which $NATS_URL names, and its followers.
type world struct {
	t         *testing.T
	cluster   *cluster.Cluster
	js        jetstream.JetStream
	store     *store.Store
	followers map[string]*fleet.Follower
	links     map[string]*cluster.Proxy
}

// runScripts runs the scripts of a directory, with more variables in their environment.
func runScripts(t *testing.T, dir string, start cluster.Starter, vars []string) {
	t.Helper()
	commands := make(map[string]func(*testscript.TestScript, bool, []string))
	for name, run := range map[string]func(*world, *testscript.TestScript, []string){
		"exits": (*world).exits, "follow": (*world).follow, "stop": (*world).stop, "link": (*world).link,
		"await": (*world).await, "stored": (*world).stored, "decides": (*world).decides, "pause": (*world).pause,
		"put": (*world).put, "drop": (*world).drop, "wipe": (*world).wipe, "server": (*world).server,
	} {
		commands[name] = func(ts *testscript.TestScript, negated bool, args []string) {
			if negated {
				ts.Fatalf("this command cannot be negated")
			}
			run(ts.Value("world").(*world), ts, args)
		}
	}
	testscript.Run(t, testscript.Params{
		Dir: dir, Cmds: commands,
		Setup: func(env *testscript.Env) error {
			w := &world{t: t, cluster: start(t, 1, ""), followers: map[string]*fleet.Follower{}, links: map[string]*cluster.Proxy{}}
			nc := cluster.Connect(t, w.cluster.URL())
			var jsErr, storeErr error
			w.js, jsErr = jetstream.New(nc)
			w.store, storeErr = store.New(nc, store.DefaultName)
			env.Values["world"] = w
			env.Vars = append(env.Vars, vars...)
			env.Setenv("NATS_URL", w.cluster.URL())
			env.Setenv("LOGIN_URL", "nats://ana:hunter2@"+w.cluster.Nodes[0].Addr())
			env.Setenv("REPORT_TIME", "0s")
			env.Setenv("GORACE", "atexit_sleep_ms=0") // The default is a second for each run.
			return errors.Join(jsErr, storeErr)
		},
	})
}

// exits CODE PROGRAM ARG... runs a program and checks its exit code.
func (*world) exits(ts *testscript.TestScript, args []string) {
	code, err := 0, ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code, err = exit.ExitCode(), nil
	}
	ts.Check(err)
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

// follow NODE [cut] starts a follower on the cache of that name, and waits until it
// reports a revision, unless it starts cut off.
func (w *world) follow(ts *testscript.TestScript, args []string) {
	node, cut := args[0], len(args) > 1
	w.links[node] = cluster.NewProxy(w.t, w.cluster.Nodes[0].Addr())
	w.links[node].Cut(cut)
	f, err := fleet.Follow(fleet.Config{
		Server: fleet.Server{URL: w.links[node].URL()}, Node: node, CacheDir: ts.MkAbs("cache-" + unsafeInPath.ReplaceAllString(node, "_")),
		Interval: 200 * time.Millisecond, Logger: slog.New(slog.DiscardHandler),
	})
	ts.Check(err)
	ts.Defer(f.Close)
	w.followers[node] = f
	if !cut {
		w.await(ts, []string{node, `^running [1-9]\d*$`})
	}
}

var unsafeInPath = regexp.MustCompile(`\W`)

// await NODE PATTERN waits for a report that matches, when it is written as "running"
// or "stopped", the revision, and any error.
func (w *world) await(ts *testscript.TestScript, args []string) {
	want := regexp.MustCompile(args[1])
	for ctx := cluster.Context(w.t); ; time.Sleep(20 * time.Millisecond) {
		nodes, err := w.store.Nodes(ctx)
		if err = errors.Join(err, ctx.Err()); err != nil {
			ts.Fatalf("%v; the reports are %+v", err, nodes)
		}
		if slices.ContainsFunc(nodes, func(n store.Node) bool {
			state := map[bool]string{false: "running", true: "stopped"}[n.Stopped]
			return n.Name == args[0] && want.MatchString(strings.TrimSpace(fmt.Sprintln(state, n.Revision, n.Error)))
		}) {
			return
		}
	}
}

// stored REVISION waits until that is the store's newest.
func (w *world) stored(_ *testscript.TestScript, args []string) {
	cluster.Await(w.t, "revision "+args[0]+" is stored", func() bool {
		if stream, err := w.js.Stream(w.t.Context(), "KV_topicacl"); err != nil || stream.CachedInfo().State.Msgs == 0 {
			return false // To read a stream while it is being made can crash NATS 2.9.10.
		}
		newest, _ := w.store.Newest(w.t.Context())
		return fmt.Sprint(newest.Number) == args[0]
	})
}

// stop NODE closes a follower.
func (w *world) stop(_ *testscript.TestScript, args []string) { w.followers[args[0]].Close() }

// link NODE up|down joins a follower to the server, or cuts it off. Scripts keep
// followers off while the head's stream is made, since a read then can crash NATS 2.9.10.
func (w *world) link(_ *testscript.TestScript, args []string) {
	w.links[args[0]].Cut(args[1] == "down")
}

// decides NODE USER TOPIC allow|deny checks a follower's answer to a publish.
func (w *world) decides(ts *testscript.TestScript, args []string) {
	d := w.followers[args[0]].Engine().Client(decide.Identity{User: args[1]}).Publish(args[2])
	if d.Allowed() != (args[3] == "allow") {
		ts.Fatalf("got %v", d)
	}
}

// pause DURATION gives a command in the background the time to do what it must not.
func (*world) pause(ts *testscript.TestScript, args []string) {
	d, err := time.ParseDuration(args[0])
	ts.Check(err)
	time.Sleep(d)
}

// put SUBJECT VALUE writes to the store behind the command's back.
func (w *world) put(ts *testscript.TestScript, args []string) {
	_, err := w.js.Publish(cluster.Context(w.t), args[0], []byte(args[1]))
	ts.Check(err)
}

// drop STREAM... deletes streams.
func (w *world) drop(ts *testscript.TestScript, args []string) {
	for _, stream := range args {
		ts.Check(w.js.DeleteStream(cluster.Context(w.t), stream))
	}
}

// wipe restarts the server with no data.
func (w *world) wipe(*testscript.TestScript, []string) {
	w.cluster.Restore(w.t, w.t.TempDir())
	w.reconnect()
}

// server up|down starts or stops the server.
func (w *world) server(_ *testscript.TestScript, args []string) {
	if args[0] == "down" {
		w.cluster.Stop()
		return
	}
	w.cluster.Restart(w.t)
	w.reconnect()
}

func (w *world) reconnect() {
	cluster.Await(w.t, "the server answers", func() bool { return w.js.Conn().FlushTimeout(time.Second) == nil })
}
