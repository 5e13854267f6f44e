package mochi

import (
	"strings"
	"sync/atomic"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/topicacl/topicacl/gate"
)

// The server drops a client's publish to $SYS, unchecked and unacknowledged. So the hook does
// all that for rule commands and for other messages.

const commandTopic, replyTopic = "$SYS/Coreflux/Command", "$SYS/Coreflux/Command/Output"

// command runs a publish to the command topic.
func (h *hook) command(cl *mqtt.Client, pk *packets.Packet) {
	// The server is about to find the same fault, and disconnect the client.
	if pk.PublishValidate(h.Opts.Capabilities.TopicAliasMaximum) != packets.CodeSuccess || answerRepeat(cl, pk) {
		return
	}
	if o, ok := h.outboxes.Load(cl); ok {
		o.commanding.Lock()
		defer o.commanding.Unlock()
	}
	reply := h.client(cl).Command(pk.Payload)
	h.acknowledge(cl, pk, packets.CodeSuccess)
	// The reply goes down the connection that asked, not to a session or a topic.
	_ = cl.WritePacket(packets.Packet{
		FixedHeader: packets.FixedHeader{Type: packets.Publish},
		TopicName:   replyTopic,
		Payload:     reply,
	})
}

// droppedByServer reports whether the server drops what a client publishes to a topic.
func droppedByServer(topic string) bool {
	return strings.HasPrefix(topic, "$") && !mqtt.IsValidFilter(topic, true)
}

// publishDropped does with a publish that the server has dropped what it does with any other.
func (h *hook) publishDropped(cl *mqtt.Client, pk *packets.Packet) {
	if cl.Net.Inline || pk.TopicName == commandTopic || answerRepeat(cl, pk) {
		return
	}
	switch c := h.client(cl); {
	case c.Publish(pk.TopicName, pk.FixedHeader.Retain):
		h.publishAs(c, cl.Net.Listener, *pk)
		h.acknowledge(cl, pk, packets.CodeSuccess)
	case cl.Properties.ProtocolVersion == 5:
		h.acknowledge(cl, pk, packets.ErrNotAuthorized)
	case pk.FixedHeader.Qos > 0:
		_ = h.server.DisconnectClient(cl, packets.ErrNotAuthorized)
	}
}

// publishAs publishes a message that has been checked, as an inline client with its sender's names.
func (h *hook) publishAs(sender *gate.Client, listener string, pk packets.Packet) {
	who := sender.Identity()
	cl := h.server.NewClient(nil, listener, who.ClientID, true)
	cl.Properties.Username = []byte(who.User)
	cl.Properties.ProtocolVersion = 5 // No other version's messages expire.
	if err := h.server.InjectPacket(cl, pk); err != nil {
		h.Log.Error("cannot publish for a client", "client", who.ClientID, "error", err)
	} else if pk.FixedHeader.Retain {
		h.noteSender(pk.TopicName, who.ClientID, sender)
	}
}

// answerRepeat reports whether a publish of QoS 2 has come before, and then acknowledges it again.
func answerRepeat(cl *mqtt.Client, pk *packets.Packet) bool {
	earlier, ok := cl.State.Inflight.Get(pk.PacketID)
	repeat := ok && pk.FixedHeader.Qos == 2 && earlier.FixedHeader.Type == packets.Pubrec
	if repeat {
		_ = cl.WritePacket(earlier)
	}
	return repeat
}

// acknowledge sends a PUBACK, or a PUBREC that the server will know when the client releases it.
// A failed write also fails the client's next read, which ends the connection.
func (h *hook) acknowledge(cl *mqtt.Client, pk *packets.Packet, code packets.Code) {
	ack := packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Puback}, PacketID: pk.PacketID, ReasonCode: code.Code}
	switch pk.FixedHeader.Qos {
	case 0:
		return
	case 2:
		ack.FixedHeader.Type, ack.Created = packets.Pubrec, time.Now().Unix()
		if code == packets.CodeSuccess && cl.State.Inflight.Set(ack) {
			cl.State.Inflight.DecreaseReceiveQuota()
			atomic.AddInt64(&h.server.Info.Inflight, 1)
		}
	}
	_ = cl.WritePacket(ack)
}
