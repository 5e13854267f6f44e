package gate

import (
	"sync"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v3"
)

// clients is a cache of [Client] values by client id.
//
// It is not keyed by the broker's own object for a connection, nor does it trust the
// broker to say when one has gone. Brokers ask about sessions that are offline, free
// them without a word, reuse their addresses, and let other plugins rename them. A
// Client is a function of its two names, so a lookup that compares both is right
// whatever has happened, and dropping an entry is always safe.
type clients struct {
	byID     *xsync.MapOf[string, *Client]
	sweepAt  atomic.Int64 // the size above which to sweep, less spareClients
	sweeping sync.Mutex
}

// spareClients is the number of unused entries that are never worth a sweep.
const spareClients = 1024

// Client returns the client of these names. It allocates only for names that it does
// not have, and keeps neither string.
func (g *Gate) Client(user, id string) *Client {
	c, ok := g.clients.byID.Load(id)
	if !ok || c.user != user {
		g.clients.sweep()
		c = g.newClient(user, id)
		g.clients.byID.Store(c.id, c)
	}
	if !c.used.Load() {
		c.used.Store(true)
	}
	return c
}

// Stranger is like [Gate.Client] for names that are not authenticated yet, and so
// must not take room or displace anyone.
func (g *Gate) Stranger(user, id string) *Client { return g.newClient(user, id) }

// Forget frees what is kept for a client id. It is only a hint.
func (g *Gate) Forget(id string) { g.clients.byID.Delete(id) }

// sweep drops the entries not used since the last sweep, once the cache has grown by
// half. So a steady population is never swept, and churn settles at about twice the
// active clients. (Waiting for it to double would let it grow without bound.)
func (cs *clients) sweep() {
	if int64(cs.byID.Size()) <= cs.sweepAt.Load()+spareClients || !cs.sweeping.TryLock() {
		return
	}
	defer cs.sweeping.Unlock()
	cs.byID.Range(func(id string, c *Client) bool {
		if !c.used.Swap(false) {
			cs.byID.Delete(id)
		}
		return true
	})
	cs.sweepAt.Store(int64(cs.byID.Size()) * 3 / 2)
}
