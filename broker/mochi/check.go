package mochi

import (
	"strings"
	"unsafe"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/topicacl/topicacl/broker/internal/gate"
)

// identity goes by the names that cl has now, since another hook may have changed them.
// It is for the gate alone, which only reads the name and does not keep it.
func (h *Hook) identity(cl *mqtt.Client) gate.Identity {
	user := unsafe.String(unsafe.SliceData(cl.Properties.Username), len(cl.Properties.Username))
	who := gate.Identity{User: user, ID: cl.ID, Address: cl.Net.Remote}
	if h.identify != nil {
		who.Claims = h.claims.of(cl)
	}
	return who
}

func (h *Hook) client(cl *mqtt.Client) *gate.Client {
	return h.gate.Client(address(cl), h.identity(cl))
}

func address(cl *mqtt.Client) uintptr { return uintptr(unsafe.Pointer(cl)) }

// OnACLCheck answers for a publish, a subscription or a delivery.
func (h *Hook) OnACLCheck(cl *mqtt.Client, topic string, write bool) bool {
	if cl.Net.Inline {
		return true
	}
	c := h.client(cl)
	if write {
		return c.Publish(topic, h.retaining.has(cl))
	}
	// The server asks about a filter and a delivery alike, and deliveries go on during a
	// SUBSCRIBE. One whose topic is among its filters is judged as that filter.
	if filters, ok := h.subscribing.get(cl); ok && (filters[topic] || strings.ContainsAny(topic, "+#") || mqtt.IsSharedFilter(topic)) {
		return c.Subscribe(standard(topic))
	}
	return c.Receive(topic)
}

// OnSubscribe notes the filters that the server is about to ask about.
func (h *Hook) OnSubscribe(cl *mqtt.Client, pk packets.Packet) packets.Packet {
	filters := make(map[string]bool, len(pk.Filters))
	for _, sub := range pk.Filters {
		filters[sub.Filter] = true
	}
	h.subscribing.set(cl, filters)
	return pk
}

// OnSubscribed comes after the filters' checks and before the retained messages'. A change
// may have come between a filter's check and its entry, or another hook may have rewritten it.
func (h *Hook) OnSubscribed(cl *mqtt.Client, pk packets.Packet, _ []byte) {
	if h.subscribing.remove(cl); cl.Net.Inline {
		return
	}
	entered := map[string]packets.Subscription{}
	for _, sub := range pk.Filters {
		if _, ok := cl.State.Subscriptions.Get(sub.Filter); ok {
			entered[sub.Filter] = sub
		}
	}
	h.dropRefused(cl, entered, h.client(cl))
}
