package mochi

import (
	"slices"
	"strings"
	"sync/atomic"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// standard spells the prefix of a shared filter as MQTT does. The server takes any letter case.
func standard(filter string) string {
	if !mqtt.IsSharedFilter(filter) {
		return filter
	}
	_, rest, _ := strings.Cut(filter, "/")
	return "$share/" + rest
}

// reviewFilters holds a connection's subscriptions to the latest change, unless that is done.
// Only that connection's own messages wait for it.
func (h *hook) reviewFilters(o *outbox) {
	if o.reviewed.Load() == h.gate.Engine().Changes() {
		return
	}
	o.reviewing.Lock()
	defer o.reviewing.Unlock()
	if changes := h.gate.Engine().Changes(); o.reviewed.Load() != changes {
		h.dropRefused(o.cl, o.cl.State.Subscriptions.GetAll())
		o.reviewed.Store(changes)
	}
}

// dropRefused ends those of its subscriptions that a client may not keep.
func (h *hook) dropRefused(cl *mqtt.Client, subs map[string]packets.Subscription) {
	var sub packets.Subscription // the one being judged
	filters := func(yield func(string) bool) {
		for _, sub = range subs {
			if cl.IsTakenOver() || !yield(standard(sub.Filter)) {
				return
			}
		}
	}
	for range h.client(cl).Refused(filters) {
		if h.server.Topics.Unsubscribe(sub.Filter, cl.ID) {
			atomic.AddInt64(&h.server.Info.Subscriptions, -1)
		}
		cl.State.Subscriptions.Delete(sub.Filter)
		h.hooks.OnUnsubscribed(cl, packets.Packet{
			FixedHeader: packets.FixedHeader{Type: packets.Unsubscribe}, Filters: packets.Subscriptions{sub},
		})
		if s, ok := h.sessions.Load(cl.ID); ok {
			s.narrowedAt.Store(time.Now().Unix())
		}
	}
}

// orphaned reports whether only a subscription that is refused by now can have queued a message.
func (h *hook) orphaned(o *outbox, pk *packets.Packet) bool {
	h.reviewFilters(o)
	if at := o.session.narrowedAt.Load(); at == 0 || pk.Created > at {
		return false
	}
	subs := h.server.Topics.Subscribers(pk.TopicName)
	correctMatches(subs, pk.TopicName)
	for _, members := range subs.Shared {
		if _, member := members[o.cl.ID]; member {
			return false
		}
	}
	_, subscribed := subs.Subscriptions[o.cl.ID]
	return !subscribed
}

// aboutToLose reports whether a review that is under way will take a filter from a client.
func (h *hook) aboutToLose(cl *mqtt.Client, filter string) bool {
	if h.reviewed.Load() != h.gate.Engine().Changes() {
		for range h.client(cl).Refused(slices.Values([]string{standard(filter)})) {
			return true
		}
	}
	return false
}
