package mochi

import (
	"strings"
	"sync/atomic"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/topicacl/topicacl/broker/internal/gate"
)

// standard spells the prefix of a shared filter as MQTT does. The server takes any letter case.
func standard(filter string) string {
	if !mqtt.IsSharedFilter(filter) {
		return filter
	}
	_, rest, _ := strings.Cut(filter, "/")
	return "$share/" + rest
}

// reviewFilters ends the subscriptions that a change has come to refuse. Those of a client
// that is offline wait until it returns.
func (h *Hook) reviewFilters() {
	if !h.serving.Load() {
		return
	}
	for _, cl := range h.server.Clients.GetAll() {
		if !cl.Net.Inline && !cl.Closed() {
			h.dropRefused(cl, cl.State.Subscriptions.GetAll(), h.client(cl))
		}
	}
}

// dropRefused ends those of a session's subscriptions that c may not keep, and reports whether
// there were any.
func (h *Hook) dropRefused(session *mqtt.Client, subs map[string]packets.Subscription, c *gate.Client) (dropped bool) {
	var sub packets.Subscription // the one being judged
	filters := func(yield func(string) bool) {
		for _, sub = range subs {
			if !yield(standard(sub.Filter)) {
				return
			}
		}
	}
	for range c.Refused(filters) {
		if h.server.Topics.Unsubscribe(sub.Filter, session.ID) {
			atomic.AddInt64(&h.server.Info.Subscriptions, -1)
		}
		session.State.Subscriptions.Delete(sub.Filter)
		h.hooks.OnUnsubscribed(session, packets.Packet{
			FixedHeader: packets.FixedHeader{Type: packets.Unsubscribe}, Filters: packets.Subscriptions{sub},
		})
		dropped = true
	}
	return dropped
}

// narrow takes from a session, before c resumes it, the subscriptions that c may not have and
// the messages that only those can have queued.
func (h *Hook) narrow(session *mqtt.Client, c *gate.Client) {
	if !h.dropRefused(session, session.State.Subscriptions.GetAll(), c) {
		return
	}
	left := mqtt.NewTopicsIndex()
	for _, sub := range session.State.Subscriptions.GetAll() {
		left.Subscribe(session.ID, sub)
	}
	for _, pk := range session.State.Inflight.GetAll(false) {
		if pk.FixedHeader.Type != packets.Publish {
			continue
		}
		if subs := left.Subscribers(pk.TopicName); len(subs.Subscriptions)+len(subs.Shared) == 0 && session.State.Inflight.Delete(pk.PacketID) {
			atomic.AddInt64(&h.server.Info.Inflight, -1)
			h.hooks.OnQosDropped(session, pk)
		}
	}
}
