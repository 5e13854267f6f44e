package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os/exec"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/rogpeppe/go-internal/testscript"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/internal/cluster"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"aclfleet": main})
}

// A world is one script's server, which $NATS_URL names, and its followers.
type world struct {
	t         *testing.T
	url       string
	js        jetstream.JetStream
	store     *store.Store
	followers map[string]*fleet.Follower
}

func TestScripts(t *testing.T) {
	command := func(run func(*world, *testscript.TestScript, []string)) func(*testscript.TestScript, bool, []string) {
		return func(ts *testscript.TestScript, negated bool, args []string) {
			if negated {
				ts.Fatalf("this command cannot be negated")
			}
			run(ts.Value("world").(*world), ts, args)
		}
	}
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			w := &world{t: t, url: cluster.Start(t, 1, "").URL(), followers: map[string]*fleet.Follower{}}
			nc := cluster.Connect(t, w.url)
			var jsErr, storeErr error
			w.js, jsErr = jetstream.New(nc)
			w.store, storeErr = store.New(nc, store.DefaultName)
			env.Values["world"] = w
			env.Setenv("NATS_URL", w.url)
			env.Setenv("GORACE", "atexit_sleep_ms=0") // The default is a second for each run.
			return errors.Join(jsErr, storeErr)
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits":   command((*world).exits),
			"follow":  command((*world).follow),
			"stop":    command((*world).stop),
			"decides": command((*world).decides),
			"put":     command((*world).put),
			"drop":    command((*world).drop),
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

// follow NODE starts a follower, and waits until it reports a revision.
func (w *world) follow(ts *testscript.TestScript, args []string) {
	f, err := fleet.Follow(fleet.Config{
		Server: fleet.Server{URL: w.url}, Node: args[0], CacheDir: ts.MkAbs(fmt.Sprint("cache", len(w.followers))),
		Interval: 200 * time.Millisecond, Logger: slog.New(slog.DiscardHandler),
	})
	ts.Check(err)
	ts.Defer(f.Close)
	w.followers[args[0]] = f
	for ctx := cluster.Context(w.t); ; time.Sleep(5 * time.Millisecond) {
		nodes, err := w.store.Nodes(ctx)
		ts.Check(errors.Join(err, ctx.Err()))
		if slices.ContainsFunc(nodes, func(n store.Node) bool { return n.Name == args[0] && n.Revision > 0 && n.Error == "" }) {
			return
		}
	}
}

// stop NODE closes a follower.
func (w *world) stop(_ *testscript.TestScript, args []string) { w.followers[args[0]].Close() }

// decides NODE USER TOPIC allow|deny checks a follower's answer to a publish.
func (w *world) decides(ts *testscript.TestScript, args []string) {
	d := w.followers[args[0]].Engine().Client(decide.Identity{User: args[1]}).Publish(args[2])
	if d.Allowed() != (args[3] == "allow") {
		ts.Fatalf("got %v", d)
	}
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

func TestUnknownOutcomeHasItsOwnExitCode(t *testing.T) {
	require.Equal(t, 3, exitCode(fmt.Errorf("%w: timeout", store.ErrUnknownOutcome)))
}

func TestFlagsOverTheEnvironment(t *testing.T) {
	for name, value := range map[string]string{
		"URL": "nats://env.invalid", "USER": "u", "PASSWORD": "p", "TOKEN": "", "CREDS": "", "NKEY": "",
		"CA": "ca", "CERT": "cert", "KEY": "key", "TLSFIRST": "yes", "INBOX_PREFIX": "in",
	} {
		t.Setenv("NATS_"+name, value)
	}
	server := func(args ...string) fleet.Server {
		var target target
		fs := newStatusCommand(&target).Flags()
		target.register(fs)
		require.NoError(t, fs.Parse(args))
		s := target.server(fs)
		s.Options = nil
		return s
	}
	want := fleet.Server{URL: "nats://env.invalid", User: "u", Password: "p", CA: "ca", Cert: "cert", Key: "key", TLSFirst: true, InboxPrefix: "in"}
	require.Equal(t, want, server())
	want.User = "other"
	require.Equal(t, want, server("--user", "other"))
	require.Equal(t,
		fleet.Server{URL: "nats://flag.invalid", Creds: "c", CA: "a", Cert: "b", Key: "k", InboxPrefix: "i"},
		server("-s", "nats://flag.invalid", "--creds=c", "--tlsca=a", "--tlscert=b", "--tlskey=k", "--tlsfirst=false", "--inbox-prefix=i"))
}

func TestSilence(t *testing.T) {
	var e store.Entry
	e.Number, e.SHA256 = 1, "a"
	v := survey{history: []store.Entry{e}}
	for age, want := range map[time.Duration]nodeState{29 * time.Second: stateOK, 31 * time.Second: stateSilent} {
		v.nodes = []store.Node{{Report: store.Report{Revision: 1, SHA256: "a", IntervalMS: 5000}, Age: age}}
		require.Equal(t, want, v.status().Nodes[0].State)
		require.Equal(t, want == stateOK, v.status().OK)
	}
}
