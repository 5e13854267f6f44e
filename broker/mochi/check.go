package mochi

import (
	"strings"
	"unsafe"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/topicacl/topicacl/gate"
)

// identity goes by the names that cl has now, since another hook may have changed them.
// It is for the gate alone, which only reads the name and does not keep it.
func (h *hook) identity(cl *mqtt.Client) gate.Identity {
	user := unsafe.String(unsafe.SliceData(cl.Properties.Username), len(cl.Properties.Username))
	who := gate.Identity{User: user, ClientID: cl.ID, Address: cl.Net.Remote}
	if h.hasClaims() {
		who.Claims = h.claims.of(cl)
	}
	return who
}

func (h *hook) client(cl *mqtt.Client) *gate.Client {
	return h.clients.Client(address(cl), h.identity(cl))
}

func address(cl *mqtt.Client) uintptr { return uintptr(unsafe.Pointer(cl)) }

// OnACLCheck answers for a publish, a subscription or a delivery.
func (h *hook) OnACLCheck(cl *mqtt.Client, topic string, write bool) bool {
	if cl.Net.Inline {
		return true
	}
	c := h.client(cl)
	if write {
		return c.Publish(topic, h.retaining.has(cl))
	}
	// The server asks about a filter and a delivery alike, and deliveries go on during a
	// SUBSCRIBE. One whose topic is among its filters is judged as that filter.
	if filters, ok := h.subscribing.get(cl); ok {
		if _, among := filters[topic]; among || strings.ContainsAny(topic, "+#") || mqtt.IsSharedFilter(topic) {
			return c.Subscribe(standard(topic))
		}
	}
	return h.cannotJudge(cl) || c.Receive(topic)
}

// OnSubscribe notes the filters that the server is about to ask about.
func (h *hook) OnSubscribe(cl *mqtt.Client, pk packets.Packet) packets.Packet {
	filters := make(map[string]bool, len(pk.Filters))
	for _, sub := range pk.Filters {
		_, filters[sub.Filter] = cl.State.Subscriptions.Get(sub.Filter)
	}
	h.subscribing.set(cl, filters)
	if o, ok := h.outboxes.Load(cl); ok && o.bridge {
		subscribeAsBridge(pk.Filters)
	}
	return pk
}

// OnSubscribed comes after the filters' checks, and takes over their retained messages. A change
// may have come between a filter's check and its entry, or another hook may have rewritten it.
func (h *hook) OnSubscribed(cl *mqtt.Client, pk packets.Packet, codes []byte) {
	const ifNew, never = 1, 2 // values of RetainHandling
	existed, _ := h.subscribing.get(cl)
	if h.subscribing.remove(cl); cl.Net.Inline {
		return
	}
	o, connected := h.outboxes.Load(cl)
	entered := map[string]packets.Subscription{}
	for i, sub := range pk.Filters {
		if codes[i] < packets.ErrUnspecifiedError.Code {
			entered[sub.Filter] = sub
			updateTwin(h.server.Topics, cl, sub.Filter)
		}
	}
	h.dropRefused(cl, entered)
	for i, sub := range pk.Filters {
		wanted := sub.RetainHandling != never && (sub.RetainHandling != ifNew || !existed[sub.Filter])
		if connected && wanted && codes[i] < packets.ErrUnspecifiedError.Code && !mqtt.IsSharedFilter(sub.Filter) {
			o.session.replay.add(sub.Filter)
			o.queueReplay(false)
		}
		pk.Filters[i].RetainHandling = never // The server reads the same slice next.
	}
}
