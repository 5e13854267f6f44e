package gate

import (
	"sync"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v3"
)

// clients is a cache of [Client] values.
//
// It does not trust the broker's own object for a connection, nor the broker to say
// when one has gone. Brokers ask about sessions that are offline, free them without a
// word, reuse their addresses, and let other plugins rename them. A Client is a function
// of its two names, so a lookup that compares both is right whatever has happened, and
// dropping an entry is always safe.
type clients struct {
	byID     *xsync.MapOf[string, *Client]
	sweepAt  atomic.Int64 // the size above which to sweep, less spareClients
	sweeping sync.Mutex

	// recent guesses the client from the connection's address, which saves hashing
	// its id and two cache misses.
	recent [1 << recentBits]atomic.Pointer[Client]
}

const (
	recentBits   = 15
	spareClients = 1024 // unused entries that are never worth a sweep
)

func (cs *clients) slot(address uintptr) *atomic.Pointer[Client] {
	const goldenRatio = 0x9e3779b97f4a7c15 // spreads addresses that differ by a stride
	return &cs.recent[uint64(address)*goldenRatio>>(64-recentBits)]
}

// Client returns the client of these names. The address of the broker's object for the
// connection is only a hint. It allocates only for names that it does not have, and
// keeps neither string.
func (g *Gate) Client(address uintptr, user, id string) *Client {
	slot := g.clients.slot(address)
	c := slot.Load()
	if c == nil || c.id != id || c.user != user {
		c = g.find(user, id)
		slot.Store(c)
	}
	if !c.used.Load() {
		c.used.Store(true)
	}
	return c
}

func (g *Gate) find(user, id string) *Client {
	c, ok := g.clients.byID.Load(id)
	if !ok || c.user != user {
		g.clients.sweep()
		c = g.newClient(user, id)
		g.clients.byID.Store(c.id, c)
	}
	return c
}

// Stranger is like [Gate.Client] for names that are not authenticated yet, and so
// must not take room or displace anyone.
func (g *Gate) Stranger(user, id string) *Client { return g.newClient(user, id) }

// Forget frees what is kept for a connection. It need not be called.
func (g *Gate) Forget(address uintptr, id string) {
	g.clients.byID.Delete(id)
	g.clients.slot(address).Store(nil)
}

// sweep drops the entries not used since the last sweep, once the cache has grown by
// half. So a steady population is never swept, and churn settles at about twice the
// active clients. (Waiting for it to double would let it grow without bound.)
func (cs *clients) sweep() {
	if int64(cs.byID.Size()) <= cs.sweepAt.Load()+spareClients || !cs.sweeping.TryLock() {
		return
	}
	defer cs.sweeping.Unlock()
	for i := range cs.recent {
		if c := cs.recent[i].Load(); c != nil && !c.used.Load() {
			cs.recent[i].Store(nil)
		}
	}
	cs.byID.Range(func(id string, c *Client) bool {
		if !c.used.Swap(false) {
			cs.byID.Delete(id)
		}
		return true
	})
	cs.sweepAt.Store(int64(cs.byID.Size()) * 3 / 2)
}
