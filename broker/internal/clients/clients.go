// Package clients finds the gate's client for a connection, for brokers that give a hook no place to keep it.
package clients

import (
	"sync"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/topicacl/topicacl/gate"
)

// A Cache holds the clients of one gate. It is safe for concurrent use.
//
// It does not trust the broker's own object for a connection, nor the broker to say
// when one has gone. Brokers ask about sessions that are offline, free them without a
// word, reuse their addresses, and let other plugins rename them. A Client is a function
// of its identity, so a lookup that compares all of that is right whatever has happened, and
// dropping an entry is always safe.
type Cache struct {
	gate     *gate.Gate
	byID     *xsync.MapOf[string, *entry]
	sweepAt  atomic.Int64 // the size above which to sweep, less spareClients
	sweeping sync.Mutex

	// recent guesses the client from the connection's address, which saves hashing
	// its id and two cache misses.
	recent [1 << recentBits]atomic.Pointer[entry]
}

// An entry has its client within it, which saves a cache miss.
type entry struct {
	client gate.Client
	who    gate.Identity
	used   atomic.Bool // since the last sweep
}

// New returns an empty cache.
func New(g *gate.Gate) *Cache { return &Cache{gate: g, byID: xsync.NewMapOf[string, *entry]()} }

const (
	recentBits   = 15
	spareClients = 1024 // unused entries that are never worth a sweep
)

func (cs *Cache) slot(connection uintptr) *atomic.Pointer[entry] {
	const goldenRatio = 0x9e3779b97f4a7c15 // spreads addresses that differ by a stride
	return &cs.recent[uint64(connection)*goldenRatio>>(64-recentBits)]
}

// Client returns the client of this identity. The connection, which is the address of the
// broker's object for it, is only a hint. It allocates only for an identity that it does
// not have, and keeps none of the strings.
func (cs *Cache) Client(connection uintptr, who gate.Identity) *gate.Client {
	if c := cs.Recent(connection, who); c != nil {
		return c
	}
	c, ok := cs.byID.Load(who.ClientID)
	if !ok || c.who != who {
		cs.sweep()
		c = &entry{client: *cs.gate.Client(who)}
		c.who = c.client.Identity()
		cs.byID.Store(c.who.ClientID, c)
	}
	c.used.Store(true)
	cs.slot(connection).Store(c)
	return &c.client
}

// Recent is [Cache.Client] if that has lately been asked the same, and otherwise nil.
func (cs *Cache) Recent(connection uintptr, who gate.Identity) *gate.Client {
	c := cs.slot(connection).Load()
	if c == nil || c.who != who {
		return nil
	}
	if !c.used.Load() {
		c.used.Store(true)
	}
	return &c.client
}

// Forget frees what is kept for a connection. It need not be called.
func (cs *Cache) Forget(connection uintptr, id string) {
	cs.byID.Delete(id)
	cs.slot(connection).Store(nil)
}

// sweep drops the entries not used since the last sweep, once the cache has grown by
// half. So a steady population is never swept, and churn settles at about twice the
// active clients. (Waiting for it to double would let it grow without bound.)
func (cs *Cache) sweep() {
	if int64(cs.byID.Size()) <= cs.sweepAt.Load()+spareClients || !cs.sweeping.TryLock() {
		return
	}
	defer cs.sweeping.Unlock()
	for i := range cs.recent {
		if c := cs.recent[i].Load(); c != nil && !c.used.Load() {
			cs.recent[i].Store(nil)
		}
	}
	cs.byID.Range(func(id string, c *entry) bool {
		if !c.used.Swap(false) {
			cs.byID.Delete(id)
		}
		return true
	})
	cs.sweepAt.Store(int64(cs.byID.Size()) * 3 / 2)
}
