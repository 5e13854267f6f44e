package mochi

import (
	"strings"
	"unsafe"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/topicacl/topicacl/broker/internal/gate"
)

// client goes by the names that cl has now, since another hook may have changed them.
func (h *Hook) client(cl *mqtt.Client) *gate.Client {
	// Safe because Gate.Client only reads the name, and does not keep it.
	user := unsafe.String(unsafe.SliceData(cl.Properties.Username), len(cl.Properties.Username))
	return h.gate.Client(address(cl), user, cl.ID)
}

func address(cl *mqtt.Client) uintptr { return uintptr(unsafe.Pointer(cl)) }

// OnACLCheck answers for a publish, a subscription or a delivery.
func (h *Hook) OnACLCheck(cl *mqtt.Client, topic string, write bool) bool {
	if cl.Net.Inline {
		return true
	}
	c := h.client(cl)
	if write {
		return c.Publish(topic)
	}
	// The server asks about a filter and a delivery alike. A delivery that falls
	// within a SUBSCRIBE is taken for a filter without wildcards, which has the
	// same answer.
	if !h.subscribing.has(cl) {
		return c.Receive(topic)
	}
	if mqtt.IsSharedFilter(topic) { // in any letter case
		_, rest, _ := strings.Cut(topic, "/")
		topic = "$share/" + rest
	}
	return c.Subscribe(topic)
}

// OnSubscribe notes that the client's next checks are about filters.
func (h *Hook) OnSubscribe(cl *mqtt.Client, pk packets.Packet) packets.Packet {
	h.subscribing.add(cl)
	return pk
}

// OnSubscribed comes after the filters' checks and before the retained messages'.
func (h *Hook) OnSubscribed(cl *mqtt.Client, _ packets.Packet, _ []byte) { h.subscribing.remove(cl) }
