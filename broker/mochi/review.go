package mochi

import (
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// watch reviews the connections after each change, for which no change waits. The change holds
// meanwhile: every check asks Connect, and a delivery waits for its own client's review.
func (h *hook) watch() (stop func()) {
	engine := h.gate.Engine()
	stopBans := engine.OnChange(func() { h.eachOpen(func(o *outbox) { h.admitted(o) }) })
	// Filters can take long to judge, and the next change's bans do not wait for that.
	stopFilters := engine.OnChange(func() {
		defer h.reviewed.Store(engine.Changes())
		h.eachOpen(h.reviewFilters)
	})
	h.reviewed.Store(engine.Changes())
	return func() {
		stopBans()
		stopFilters()
	}
}

func (h *hook) eachOpen(visit func(*outbox)) {
	h.outboxes.Range(func(cl *mqtt.Client, o *outbox) bool {
		if o.isOpen() && !cl.Closed() { // OnSessionEstablished sees to one that opens later.
			visit(o)
		}
		return true
	})
}

// admitted reports whether the policy still admits a connection, and starts to end it if not.
func (h *hook) admitted(o *outbox) bool {
	if c := h.client(o.cl); c.Quiet().Connect() || c.Connect() { // for the log and the counters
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
