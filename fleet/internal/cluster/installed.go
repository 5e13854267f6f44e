package cluster

import (
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"
)

// A Starter is [Start] or [StartInstalled].
type Starter func(tb testing.TB, size int, config string) *Cluster

// OnEach runs a test with the server that is built in, and with the one installed.
func OnEach(t *testing.T, test func(*testing.T, Starter)) {
	t.Helper()
	t.Run("built-in", func(t *testing.T) { test(t, Start) })
	t.Run("installed", func(t *testing.T) {
		installed(t)
		test(t, StartInstalled)
	})
}

// StartInstalled is [Start] with the machine's nats-server, which on Debian 12 is
// 2.9.10. [Node.DirectURL] does not work with it.
func StartInstalled(tb testing.TB, size int, config string) *Cluster {
	tb.Helper()
	return start(tb, size, setup{program: installed(tb), config: config})
}

// installed skips the test for want of a nats-server, except in CI.
func installed(tb testing.TB) string {
	tb.Helper()
	for _, name := range []string{"nats-server", "/usr/sbin/nats-server"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	const advice = "this test needs a NATS server: apt-get install nats-server"
	if os.Getenv("CI") == "true" {
		tb.Fatal(advice)
	}
	tb.Skip(advice)
	return ""
}

// spawn starts the node's program, and returns its addresses for clients and for routes.
func (n *Node) spawn(tb testing.TB) (clients, routes string) {
	tb.Helper()
	dir := tb.TempDir()
	process := exec.Command(n.program, "--config", n.config, "--ports_file_dir", dir)
	var log strings.Builder
	process.Stderr = &log
	require.NoError(tb, process.Start())
	n.shutDown = func() {
		_ = process.Process.Kill()
		_ = process.Wait()
		if process.ProcessState.Exited() || tb.Failed() {
			tb.Logf("%s: %v\n%s", n.program, process.ProcessState, &log)
		}
	}
	var ports struct{ NATS, Cluster []string }
	Await(tb, n.program+" listens", func() bool {
		files, _ := filepath.Glob(filepath.Join(dir, "*.ports"))
		if len(files) == 0 {
			return false
		}
		data, err := os.ReadFile(files[0])
		return err == nil && json.Unmarshal(data, &ports) == nil
	})
	addr := func(urls []string) string { return strings.TrimPrefix(strings.Join(urls, ""), "nats://") }
	return addr(ports.NATS), addr(ports.Cluster)
}

// awaitPlacement waits until a stream can be placed on every server, which is all that
// a client can see of whether they know each other.
func (c *Cluster) awaitPlacement(tb testing.TB) {
	tb.Helper()
	js := c.jetStream(tb)
	Await(tb, "a stream can be placed", func() bool {
		ctx, cancel := context.WithTimeout(tb.Context(), time.Second)
		defer cancel()
		_, err := js.CreateStream(ctx, jetstream.StreamConfig{Name: "ready", Replicas: len(c.Nodes)})
		return err == nil
	})
}
