// Package fleettest runs a fleet's store inside a test, for brokers that embed a
// [fleet.Follower].
package fleettest

import (
	"log/slog"
	"testing"
	"time"

	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/internal/cluster"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// A Store is one NATS server on loopback, with the buckets of the default fleet.
type Store struct {
	cluster *cluster.Cluster
	store   *store.Store
}

// Start starts a store with no revision, which lasts as long as the test.
func Start(tb testing.TB) *Store {
	tb.Helper()
	c := cluster.Start(tb, 1, "")
	return &Store{c, cluster.Open(tb, cluster.Connect(tb, c.URL()), store.DefaultName)}
}

// URL returns the server's URL, which a restart does not change.
func (s *Store) URL() string { return s.cluster.URL() }

// Config returns the configuration of a quiet follower with an empty cache.
func (s *Store) Config(tb testing.TB, node string) fleet.Config {
	tb.Helper()
	return fleet.Config{
		Server: fleet.Server{URL: s.URL()}, Node: node, CacheDir: tb.TempDir(),
		Interval: 200 * time.Millisecond, Logger: slog.New(slog.DiscardHandler),
	}
}

// Push pushes a policy with the text of a users file, or "" for no users. It returns
// the revision's number, for [fleet.Follower.Wait].
func (s *Store) Push(tb testing.TB, policy, users string) uint64 {
	tb.Helper()
	return cluster.Push(tb, s.store, cluster.Content(policy, users)).Number
}

// Stop stops the server.
func (s *Store) Stop() { s.cluster.Stop() }

// Restart starts a stopped server again, with the revisions that it had.
func (s *Store) Restart(tb testing.TB) {
	tb.Helper()
	s.cluster.Restart(tb)
}
