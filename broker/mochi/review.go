package mochi

import (
	"sync"
	"sync/atomic"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// A review is a pass over the connections after a change. One pass serves all the changes
// that came before it began.
type review struct {
	mu   sync.Mutex
	seen atomic.Uint64 // the changes that the last whole pass has served
}

// changed is called under the lock that every change takes, so it waits for nothing. The change
// holds meanwhile: every check asks Connect, and a delivery waits for its own client's review.
func (h *Hook) changed() {
	change := h.changes.Add(1)
	go func() {
		h.pass(&h.bans, change, func(o *outbox) { h.admitted(o) })
		// Filters can take long to judge, and the next change's bans do not wait for that.
		h.pass(&h.filters, change, h.reviewFilters)
	}()
}

func (h *Hook) pass(r *review, change uint64, visit func(*outbox)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.seen.Load() >= change {
		return
	}
	defer r.seen.Store(h.changes.Load())
	h.outboxes.Range(func(cl *mqtt.Client, o *outbox) bool {
		if o.isOpen() && !cl.Closed() { // OnSessionEstablished sees to one that opens later.
			visit(o)
		}
		return true
	})
}

// admitted reports whether the policy still admits a connection, and starts to end it if not.
func (h *Hook) admitted(o *outbox) bool {
	if c := h.client(o.cl); c.CouldConnect() || c.Connect() { // for the log and the counters
		return true
	}
	go o.expel()
	return false
}

func (o *outbox) expel() {
	stop := func() { o.cl.Stop(packets.ErrNotAuthorized) }
	defer stop()
	defer time.AfterFunc(takeoverWait, stop).Stop() // in case it does not read
	o.commanding.Lock()
	defer o.commanding.Unlock()
	if o.cl.Properties.ProtocolVersion == 5 {
		_ = o.cl.WritePacket(packets.Packet{
			FixedHeader: packets.FixedHeader{Type: packets.Disconnect}, ReasonCode: packets.ErrNotAuthorized.Code,
		})
	}
	flush(o.cl)
}
