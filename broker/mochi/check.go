package mochi

import (
	"maps"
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

// OnSelectSubscribers takes out of each shared subscription the members that may not
// receive the message, which would be lost if the server picked one of them.
func (h *Hook) OnSelectSubscribers(subs *mqtt.Subscribers, pk packets.Packet) *mqtt.Subscribers {
	for _, members := range subs.Shared {
		maps.DeleteFunc(members, func(id string, _ packets.Subscription) bool {
			cl, ok := h.server.Clients.Get(id)
			return ok && !cl.Net.Inline && !h.client(cl).CouldReceive(pk.TopicName)
		})
	}
	return subs
}

// OnPacketEncode checks again the messages that have waited in a session, which the
// server sends unasked although the policy, or the session's user, may have changed.
func (h *Hook) OnPacketEncode(cl *mqtt.Client, pk packets.Packet) packets.Packet {
	switch {
	case pk.FixedHeader.Type == packets.Connack && pk.SessionPresent:
		// This is the one event between inheriting a session and resending it.
		h.dropForbidden(cl)
	case pk.FixedHeader.Type == packets.Publish && pk.Expiry < 0:
		// It was held back by the client's Receive Maximum. The server discards
		// a packet that it cannot encode.
		if !h.client(cl).Receive(pk.TopicName) {
			pk.FixedHeader.Type = packets.Reserved
		}
	}
	return pk
}

func (h *Hook) dropForbidden(cl *mqtt.Client) {
	c := h.client(cl)
	for _, pk := range cl.State.Inflight.GetAll(false) {
		if pk.FixedHeader.Type == packets.Publish && !c.Receive(pk.TopicName) {
			cl.State.Inflight.Delete(pk.PacketID)
		}
	}
}
