package mochi

import (
	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/topicacl/topicacl/gate"
)

// OnRetainMessage notes who has left a retained message. The server keeps only a client id.
func (h *hook) OnRetainMessage(cl *mqtt.Client, pk packets.Packet, _ int64) {
	if cl.Net.Inline {
		h.noteSender(pk.TopicName, cl.ID, nil)
	} else {
		h.noteSender(pk.TopicName, cl.ID, h.client(cl))
	}
}

// OnRetainedExpired forgets the sender with the message.
func (h *hook) OnRetainedExpired(topic string) { h.noteSender(topic, "", nil) }

// noteSender records who has just retained a message under a client id, or nil for the server's
// own code. By now the topic may have another's message, or none.
func (h *hook) noteSender(topic, id string, sender *gate.Client) {
	h.senders.Compute(topic, func(noted gate.Identity, had bool) (_ gate.Identity, remove bool) {
		switch kept, ok := h.server.Topics.Retained.Get(topic); {
		case ok && kept.Origin != id:
			return noted, !had
		case ok && sender != nil:
			return sender.Identity(), false
		}
		return noted, true
	})
}

// stillAllowed reports whether the sender of a retained message could publish it now. One
// that has no sender noted is the server's own, is from storage, or has only just been checked.
func (h *hook) stillAllowed(kept *packets.Packet) bool {
	who, ok := h.senders.Load(kept.TopicName)
	if !ok || who.ClientID != kept.Origin {
		return true
	}
	sender := h.clients.Client(0, who)
	return sender.Quiet().Will(kept.TopicName, true) || sender.Publish(kept.TopicName, true) // for the log and the counters
}
