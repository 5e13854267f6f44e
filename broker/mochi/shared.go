package mochi

import (
	"maps"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// A prospect is what would become of a message with one member of a shared group.
type prospect int

const (
	withheld prospect = iota
	lost
	unjudged // queued for a session from storage
	queued
	sent
)

// OnSelectSubscribers leaves in each shared group the members with the best prospect.
// The server would pick any, even one whose session is gone.
func (h *hook) OnSelectSubscribers(subs *mqtt.Subscribers, pk packets.Packet) *mqtt.Subscribers {
	correctMatches(subs, pk.TopicName)
	for _, members := range subs.Shared {
		best, prospects := lost, make(map[string]prospect, len(members))
		for id, sub := range members {
			prospects[id] = h.prospect(id, sub.Filter, pk.TopicName, min(sub.Qos, pk.FixedHeader.Qos))
			best = max(best, prospects[id])
		}
		maps.DeleteFunc(members, func(id string, _ packets.Subscription) bool { return prospects[id] < best })
	}
	return subs
}

func (h *hook) prospect(id, filter, topic string, qos byte) prospect {
	cl, ok := h.server.Clients.Get(id)
	allowed := ok && (cl.Net.Inline || h.client(cl).Quiet().Receive(topic) && !h.aboutToLose(cl, filter))
	switch {
	case !ok || !allowed && !h.cannotJudge(cl):
		return withheld
	case qos > 0 && cl.State.Inflight.Len() >= int(h.Opts.Capabilities.MaximumInflight):
		return lost
	case !allowed && qos > 0:
		return unjudged
	case !cl.Closed():
		return sent
	case qos > 0:
		return queued
	}
	return lost
}
