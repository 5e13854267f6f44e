package mochi

import (
	"sync/atomic"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/topicacl/topicacl/broker/internal/gate"
)

var topics = gate.Topics{Command: "$SYS/Coreflux/Command", Reply: "$SYS/Coreflux/Command/Output"}

// command runs a publish to the command topic. The server will drop it without an
// acknowledgement, so that is sent from here too.
func (h *Hook) command(cl *mqtt.Client, pk *packets.Packet) {
	if pk.PublishValidate(h.Opts.Capabilities.TopicAliasMaximum) != packets.CodeSuccess {
		return // The server is about to find the same, and disconnect the client.
	}
	// A failed write also fails the client's next read, which ends the connection.
	earlier, ok := cl.State.Inflight.Get(pk.PacketID)
	if ok && pk.FixedHeader.Qos == 2 && earlier.FixedHeader.Type == packets.Pubrec {
		_ = cl.WritePacket(earlier) // Exactly once: this is a retransmission.
		return
	}
	reply := h.client(cl).Command(pk.Payload)
	if pk.FixedHeader.Qos > 0 {
		_ = cl.WritePacket(h.acknowledge(cl, pk))
	}
	// The reply goes down the connection that asked, not to a session or a topic.
	_ = cl.WritePacket(packets.Packet{
		FixedHeader: packets.FixedHeader{Type: packets.Publish},
		TopicName:   topics.Reply,
		Payload:     reply,
	})
}

// acknowledge returns a PUBACK, or a PUBREC that the server will know when the
// client releases it.
func (h *Hook) acknowledge(cl *mqtt.Client, pk *packets.Packet) packets.Packet {
	ack := packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Puback}, PacketID: pk.PacketID}
	if pk.FixedHeader.Qos == 2 {
		ack.FixedHeader.Type, ack.Created = packets.Pubrec, time.Now().Unix()
		cl.State.Inflight.DecreaseReceiveQuota()
		if cl.State.Inflight.Set(ack) {
			atomic.AddInt64(&h.server.Info.Inflight, 1)
		}
	}
	return ack
}
