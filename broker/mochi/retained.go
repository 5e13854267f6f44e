package mochi

import (
	"sync"
	"sync/atomic"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// A replay is the retained messages that a session has yet to be sent.
//
// The server would queue all of a subscription's at once, and drop those for which there is
// no room. Here each is looked up when it is its turn, so it is never out of date either.
type replay struct {
	mu      sync.Mutex
	filters []string // that are not begun
	waiting map[string]bool
	filter  string   // the one under way,
	topics  []string // and what is left of it
}

func (r *replay) add(filter string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.waiting == nil {
		r.waiting = map[string]bool{}
	}
	if !r.waiting[filter] {
		r.waiting[filter], r.filters = true, append(r.filters, filter)
	}
}

// next takes a topic, and returns it with the subscription that it is for.
func (r *replay) next(index *mqtt.TopicsIndex, cl *mqtt.Client) (topic string, _ packets.Subscription, ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for {
		sub, subscribed := cl.State.Subscriptions.Get(r.filter)
		switch {
		case cl.Closed() || cl.IsTakenOver(): // The rest is for the next connection.
			return "", sub, false
		case subscribed && len(r.topics) > 0:
			topic, r.topics = r.topics[0], r.topics[1:]
			return topic, sub, true
		case len(r.filters) == 0:
			r.filters, r.waiting, r.topics = nil, nil, nil
			return "", sub, false
		}
		r.filter, r.filters = r.filters[0], r.filters[1:]
		r.topics = retainedTopics(index, r.filter)
		delete(r.waiting, r.filter)
	}
}

// sendRetained sends a connection one message of its replay, and reports whether there may be more.
func (h *hook) sendRetained(o *outbox) bool {
	cl := o.cl
	h.reviewFilters(o)
	topic, sub, ok := o.session.replay.next(h.server.Topics, cl)
	if !ok {
		return false
	}
	kept, ok := h.server.Topics.Retained.Get(topic)
	expired := kept.ProtocolVersion == 5 && kept.Expiry > 0 && kept.Expiry < time.Now().Unix()
	if !ok || expired || sub.NoLocal && kept.Origin == cl.ID || !h.client(cl).Receive(topic) || !h.stillAllowed(&kept) {
		return true
	}
	pk := kept.Copy(false)
	pk.FixedHeader.Qos = min(pk.FixedHeader.Qos, sub.Qos, h.Opts.Capabilities.MaximumQos)
	if sub.Identifier > 0 {
		pk.Properties.SubscriptionIdentifier = []int{sub.Identifier}
	}
	if pk.FixedHeader.Qos > 0 {
		id, err := cl.NextPacketID()
		if err != nil {
			h.hooks.OnPacketIDExhausted(cl, kept)
			return true
		}
		pk.PacketID = uint16(id)
		cl.State.Inflight.Set(pk)
		atomic.AddInt64(&h.server.Info.Inflight, 1)
		h.hooks.OnQosPublish(cl, pk, pk.Created, 0)
		o.occupy(pk.PacketID)
	}
	h.write(o, &pk)
	h.hooks.OnRetainPublished(cl, kept)
	return true
}
