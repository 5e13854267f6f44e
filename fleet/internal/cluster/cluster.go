// Package cluster runs NATS servers inside a test, on loopback, and breaks them.
package cluster

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// Patience is how long a test waits for what should happen at once. It is there to
// end a test that hangs, and measures nothing.
const Patience = 3 * time.Minute

// Context returns a context that ends with the test, or when Patience runs out.
func Context(tb testing.TB) context.Context {
	tb.Helper()
	ctx, cancel := context.WithTimeout(tb.Context(), Patience)
	tb.Cleanup(cancel)
	return ctx
}

// Await waits until a condition holds.
func Await(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	for start := time.Now(); !holds(); time.Sleep(5 * time.Millisecond) {
		require.Less(tb, time.Since(start), Patience, "gave up waiting until %s", what)
	}
}

// A Cluster is one or more JetStream servers.
type Cluster struct{ Nodes []*Node }

// A Node is a server. Clients and other servers reach it through proxies, which keep
// their ports while it is down, so that no other process can come to answer there.
type Node struct {
	Name string

	program  string // "" for the server that is built in
	config   string
	data     string
	server   *server.Server
	shutDown func() // nil while it is stopped
	clients  *Proxy
	routes   map[*Node]*Proxy // by the node that dials
}

// Start starts size servers with some more lines of configuration, and waits until
// they can serve.
func Start(tb testing.TB, size int, config string) *Cluster {
	tb.Helper()
	return start(tb, size, setup{config: config})
}

// StartSynced starts servers that sync each write to disk, as the manual advises.
func StartSynced(tb testing.TB, size int) *Cluster {
	tb.Helper()
	return start(tb, size, setup{jetStream: "sync_interval: always"})
}

type setup struct {
	program           string
	config, jetStream string // more lines for the file, and for its jetstream block
}

func start(tb testing.TB, size int, s setup) *Cluster {
	tb.Helper()
	c := new(Cluster)
	for i := range size {
		c.Nodes = append(c.Nodes, &Node{Name: fmt.Sprint("n", i), program: s.program, clients: NewProxy(tb, ""), routes: map[*Node]*Proxy{}})
	}
	for _, n := range c.Nodes {
		dir := tb.TempDir()
		n.data = filepath.Join(dir, "jetstream")
		text := fmt.Sprintf("server_name: %s\nlisten: \"127.0.0.1:-1\"\njetstream {store_dir: %q, max_file_store: 4G\n%s}\n%s\n",
			n.Name, dir, s.jetStream, s.config)
		var routes []string
		for _, peer := range c.Nodes {
			if peer != n {
				peer.routes[n] = NewProxy(tb, "")
				routes = append(routes, fmt.Sprintf("%q", peer.routes[n].URL()))
			}
		}
		if size > 1 {
			// What a server tells its peers to dial leads nowhere, or they would
			// find a way round the proxies.
			text += fmt.Sprintf("cluster {name: test, listen: \"127.0.0.1:-1\", advertise: %q, no_advertise: true, routes: [%s]\n",
				NewProxy(tb, "").Addr(), strings.Join(routes, ","))
			if s.program == "" {
				text += "pool_size: -1" // NATS 2.9 has no pools.
			}
			text += "}\n"
		}
		n.config = filepath.Join(dir, "nats.conf")
		require.NoError(tb, os.WriteFile(n.config, []byte(text), 0o600))
	}
	tb.Cleanup(c.Stop)
	c.Restart(tb)
	return c
}

// Stop stops every server.
func (c *Cluster) Stop() {
	for _, n := range c.Nodes {
		n.Stop()
	}
}

// Restart starts the servers that are stopped, with the data that they had.
func (c *Cluster) Restart(tb testing.TB) {
	tb.Helper()
	for _, n := range c.Nodes {
		if n.shutDown == nil {
			n.start(tb)
		}
	}
	switch {
	case len(c.Nodes) == 1:
	case c.Nodes[0].program != "":
		c.awaitPlacement(tb)
	default:
		Await(tb, "the cluster has a leader that knows every server", func() bool {
			return slices.ContainsFunc(c.Nodes, func(n *Node) bool { return len(n.server.JetStreamClusterPeers()) == len(c.Nodes) })
		})
	}
}

// Backup stops a lone server, copies its data to the directory that it returns, and restarts it.
func (c *Cluster) Backup(tb testing.TB) string {
	tb.Helper()
	c.Stop()
	dir := tb.TempDir()
	require.NoError(tb, os.CopyFS(dir, os.DirFS(c.Nodes[0].data)))
	c.Restart(tb)
	return dir
}

// Restore restarts a lone server on a copy of a directory.
func (c *Cluster) Restore(tb testing.TB, backup string) {
	tb.Helper()
	c.Stop()
	require.NoError(tb, os.RemoveAll(c.Nodes[0].data))
	require.NoError(tb, os.CopyFS(c.Nodes[0].data, os.DirFS(backup)))
	c.Restart(tb)
}

func (n *Node) start(tb testing.TB) {
	tb.Helper()
	launch := n.embed
	if n.program != "" {
		launch = n.spawn
	}
	clients, routes := launch(tb)
	n.clients.retarget(clients)
	for _, p := range n.routes {
		p.retarget(routes)
	}
}

// embed starts a server in this process, and returns its addresses for clients and for routes.
func (n *Node) embed(tb testing.TB) (clients, routes string) {
	tb.Helper()
	options, err := server.ProcessConfigFile(n.config)
	require.NoError(tb, err)
	options.NoLog, options.NoSigs = true, true
	n.server, err = server.NewServer(options)
	require.NoError(tb, err)
	n.shutDown = func() {
		n.server.Shutdown()
		n.server.WaitForShutdown()
		n.server = nil
	}
	n.server.Start()
	require.True(tb, n.server.ReadyForConnections(Patience))
	return n.server.Addr().String(), n.server.ClusterAddr().String()
}

// Stop stops the server. A process is killed.
func (n *Node) Stop() {
	if n.shutDown == nil {
		return
	}
	n.clients.retarget("")
	for _, p := range n.routes {
		p.retarget("")
	}
	n.shutDown()
	n.shutDown = nil
}

// Isolate cuts a node off from the other servers but not from its clients, or joins
// it again. Cut off before it stops, a leader cannot hand over, as in a crash.
func (c *Cluster) Isolate(n *Node, cut bool) {
	for peer, p := range n.routes {
		p.Cut(cut)
		peer.routes[n].Cut(cut)
	}
}

// Leader waits for a stream of the default account to have a running leader, and returns it.
func (c *Cluster) Leader(tb testing.TB, stream string) *Node {
	tb.Helper()
	js, leader := c.jetStream(tb), -1
	Await(tb, stream+" has a leader", func() bool {
		ctx, cancel := context.WithTimeout(tb.Context(), time.Second)
		defer cancel()
		if s, err := js.Stream(ctx, stream); err == nil {
			leader = slices.IndexFunc(c.Nodes, func(n *Node) bool { return n.shutDown != nil && n.Name == s.CachedInfo().Cluster.Leader })
		}
		return leader >= 0
	})
	return c.Nodes[leader]
}

func (c *Cluster) jetStream(tb testing.TB) jetstream.JetStream {
	tb.Helper()
	js, err := jetstream.New(Connect(tb, c.URL()))
	require.NoError(tb, err)
	return js
}

// Addr returns the host and port for clients.
func (n *Node) Addr() string { return n.clients.Addr() }

// URL returns the URL for clients.
func (n *Node) URL() string { return n.clients.URL() }

// DirectURL returns a URL with no proxy in the way, which is good until the server stops.
func (n *Node) DirectURL() string {
	return (&url.URL{Scheme: "nats", Host: n.server.Addr().String()}).String()
}

// URL returns the URLs of all the servers.
func (c *Cluster) URL() string {
	var urls []string
	for _, n := range c.Nodes {
		urls = append(urls, n.URL())
	}
	return strings.Join(urls, ",")
}

// Connect returns a connection that lasts as long as the test.
func Connect(tb testing.TB, url string, options ...nats.Option) *nats.Conn {
	tb.Helper()
	require.NotEmpty(tb, url)
	nc, err := nats.Connect(url, append([]nats.Option{
		nats.Timeout(Patience), nats.MaxReconnects(-1), nats.ReconnectWait(20 * time.Millisecond), nats.ReconnectBufSize(-1),
	}, options...)...)
	require.NoError(tb, err)
	tb.Cleanup(nc.Close)
	return nc
}

// Open returns the store of the named fleet, which it creates if need be.
func Open(tb testing.TB, nc *nats.Conn, name string) *store.Store {
	tb.Helper()
	st, err := store.New(nc, name)
	require.NoError(tb, err)
	_, err = st.Create(Context(tb), 0)
	require.NoError(tb, err)
	return st
}

// Content returns the content with one policy file, and users unless they are "".
func Content(policy, users string) *revision.Content {
	c := &revision.Content{Policies: []decide.File{{Name: "policy.lot", Data: []byte(policy)}}}
	if users != "" {
		c.Users = &decide.File{Name: "users.json", Data: []byte(users)}
	}
	return c
}

// Push pushes content on the newest revision.
func Push(tb testing.TB, st *store.Store, c *revision.Content) revision.Head {
	tb.Helper()
	draft, err := store.NewDraft(c, nil)
	require.NoError(tb, err)
	ctx := Context(tb)
	base, err := st.Base(ctx)
	require.NoError(tb, err)
	head, err := st.Push(ctx, base, draft)
	require.NoError(tb, err)
	return head
}
