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
// of its identity, so a lookup that compares all of that is right whatever has happened, and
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

func (cs *clients) slot(connection uintptr) *atomic.Pointer[Client] {
	const goldenRatio = 0x9e3779b97f4a7c15 // spreads addresses that differ by a stride
	return &cs.recent[uint64(connection)*goldenRatio>>(64-recentBits)]
}

// Client returns the client of this identity. The connection, which is the address of the
// broker's object for it, is only a hint. It allocates only for an identity that it does
// not have, and keeps none of the strings.
func (g *Gate) Client(connection uintptr, who Identity) *Client {
	c := g.Recent(connection, who)
	if c == nil {
		c = g.find(who)
		c.used.Store(true)
		g.clients.slot(connection).Store(c)
	}
	return c
}

// Recent is [Gate.Client] if that has lately been asked the same, and otherwise nil.
func (g *Gate) Recent(connection uintptr, who Identity) *Client {
	c := g.clients.slot(connection).Load()
	if c == nil || c.who != who {
		return nil
	}
	if !c.used.Load() {
		c.used.Store(true)
	}
	return c
}

func (g *Gate) find(who Identity) *Client {
	c, ok := g.clients.byID.Load(who.ID)
	if !ok || c.who != who {
		g.clients.sweep()
		c = g.newClient(who)
		g.clients.byID.Store(c.who.ID, c)
	}
	return c
}

// Stranger is like [Gate.Client] for one who must not take room or displace anyone, such as
// one who is not authenticated yet. Nothing is kept of it.
func (g *Gate) Stranger(who Identity) *Client { return g.newClient(who) }

// Forget frees what is kept for a connection. It need not be called.
func (g *Gate) Forget(connection uintptr, id string) {
	g.clients.byID.Delete(id)
	g.clients.slot(connection).Store(nil)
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
