package main

import (
	"flag"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/internal/cluster"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "16") // The scripts mostly wait. The command line still overrides this.
	testscript.Main(m, map[string]func(){"aclfleet": func() {
		// Every script's store is new, and few of them are about that.
		if d, err := time.ParseDuration(os.Getenv("REPORT_TIME")); err == nil {
			reportTime = d
		}
		completionTimeout = cluster.Patience
		main()
	}})
}

func TestScripts(t *testing.T) {
	t.Parallel()
	cluster.OnEach(t, func(t *testing.T, start cluster.Starter) {
		t.Helper()
		t.Parallel()
		runScripts(t, "testdata", start, nil)
	})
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
	v := survey{Survey: store.Survey{History: []store.Entry{e}}}
	for age, want := range map[time.Duration]nodeState{29 * time.Second: stateOK, 31 * time.Second: stateSilent} {
		v.Nodes = []store.Node{{Report: store.Report{Revision: 1, SHA256: "a", IntervalMS: 5000}, Age: age}}
		require.Equal(t, want, v.status(0).Nodes[0].State)
		require.Equal(t, want == stateOK, v.status(0).OK)
	}
}

// The reports in a restored backup say nothing of what the nodes have now.
func TestStaleListIsListenedTo(t *testing.T) {
	node := func(age time.Duration, stopped bool) store.Node {
		return store.Node{Report: store.Report{IntervalMS: 5000, Stopped: stopped}, Age: age}
	}
	listening := func(nodes ...store.Node) time.Duration {
		return new(watcher).listening(&survey{Survey: store.Survey{NodeList: store.NodeList{Nodes: nodes, Age: time.Hour}}})
	}
	require.Equal(t, reportTime, listening(node(8*time.Second, false), node(0, true)))
	require.Zero(t, listening(node(time.Hour, false), node(5*time.Second, false)))
	require.Zero(t, listening(node(time.Hour, true)))
}
