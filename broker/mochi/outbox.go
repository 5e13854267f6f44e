package mochi

import (
	"container/list"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// An outbox holds a connection's messages of QoS 1 and 2 to its Receive Maximum.
//
// The server's own quota is turned off. It picks the next held-back message at random,
// and forgets it as it sends it, so that its acknowledgement gives no quota back.
// The messages still stay in the server's session, which bounds, expires and stores
// them. The outbox only decides when each is written.
type outbox struct {
	cl     *mqtt.Client
	limit  int
	opened chan struct{} // closed when the session's older messages are queued
	ids    borrowedIDs

	replayLimit int // for retained messages, which leave the session room for live ones

	id      string // under which the client arrived
	session *session
	bridge  bool
	will    *wholeWill // or nil
	left    bool       // with a DISCONNECT

	commanding sync.Mutex // is held until a command has its reply
	reviewing  sync.Mutex
	reviewed   atomic.Uint64 // the changes to which the subscriptions have been held

	mu       sync.Mutex
	waiting  list.List                // of *packets.Packet
	places   map[uint16]*list.Element // in waiting, by packet id
	unacked  map[uint16]struct{}
	draining bool
	handover handover
}

// replayID is the packet id of what holds the replay's place among the waiting packets.
const replayID = 0

var replayMark = &packets.Packet{PacketID: replayID}

// openingWait bounds the wait for an outbox to open, which it never does if the
// CONNACK cannot be written.
const openingWait = 5 * time.Second

// OnPacketEncode keeps a message back until it is its turn.
func (h *hook) OnPacketEncode(cl *mqtt.Client, pk packets.Packet) packets.Packet {
	if pk.FixedHeader.Type != packets.Publish {
		h.onReply(cl, &pk)
		return pk
	}
	if pk.Ignore { // the mark of write
		pk.Ignore = false
		return pk
	}
	// What has no time of creation is a command's reply, or another hook's own.
	if pk.Created == 0 && !pk.FixedHeader.Dup {
		return pk
	}
	o, ok := h.outboxes.Load(cl)
	switch {
	case pk.FixedHeader.Dup && ok && !o.isOpen():
		// The server is resending a message that came just after OnPacketSent, and will
		// write it anyway. Here it would take a failed write for a broken connection.
		return packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Pingresp}}
	case pk.FixedHeader.Dup && !h.client(cl).Receive(pk.TopicName):
	case !ok:
		return pk
	default:
		if o.awaitOpening(); h.orphaned(o, &pk) {
			h.drop(o, &pk)
			break
		}
		if pk.FixedHeader.Qos == 0 || o.admit(pk.PacketID) {
			return pk
		}
		h.drain(o)
	}
	// The server discards a packet that it cannot encode, but has counted on it to
	// flush the ones before.
	flush(cl)
	pk.FixedHeader.Type = packets.Reserved
	return pk
}

// onReply ends an arrival at its CONNACK, and corrects two of the server's reason codes.
func (h *hook) onReply(cl *mqtt.Client, pk *packets.Packet) {
	switch kind := pk.FixedHeader.Type; {
	case kind == packets.Pubrec && pk.ReasonCode == packets.ErrPacketIdentifierInUse.Code:
		// It answers a repeat. After a failure no PUBREL would come, and the next message of
		// that id would pass for another repeat.
		pk.ReasonCode, pk.Properties.ReasonString = packets.CodeSuccess.Code, ""
	case kind == packets.Connack && (pk.ProtocolVersion < 3 || pk.ProtocolVersion > 5):
		pk.ReasonCode = packets.Err3UnsupportedProtocolVersion.Code // at which a client tries another
	case kind == packets.Connack:
		if o, ok := h.outboxes.Load(cl); ok {
			h.arrivals.done(o.id, cl)
		}
	}
}

func (o *outbox) isOpen() bool {
	select {
	case <-o.opened:
		return true
	default:
		return false
	}
}

// awaitOpening keeps new messages from overtaking the CONNACK and the session's queue.
func (o *outbox) awaitOpening() {
	if !o.isOpen() {
		select {
		case <-o.opened:
		case <-time.After(openingWait):
		}
	}
}

// admit reports whether the server may write a message now, and otherwise queues it.
func (o *outbox) admit(id uint16) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.places[id] != nil {
		return false
	}
	// Only drain learns that a message was too large, and will never be acknowledged.
	if len(o.unacked) < o.limit && o.waiting.Len() == 0 && !o.draining && o.cl.Properties.Props.MaximumPacketSize == 0 {
		o.unacked[id] = struct{}{}
		return true
	}
	// The session's copy is the one that no other hook has encoded yet.
	pk, ok := o.ids.outbound(o.cl.State.Inflight, id)
	if ok {
		o.places[id] = o.waiting.PushBack(&pk)
	}
	return false
}

// drain writes the waiting packets for which there is room. It checks each message
// again, since the policy, or the session's user, may have changed.
func (h *hook) drain(o *outbox) {
	for pk := o.next(false); pk != nil; pk = o.next(true) {
		switch {
		case pk == replayMark:
			if h.sendRetained(o) {
				o.queueReplay(true)
			}
		case pk.FixedHeader.Type == packets.Publish && (!h.client(o.cl).Receive(pk.TopicName) || h.orphaned(o, pk)):
			h.drop(o, pk)
		default:
			h.write(o, pk)
		}
	}
}

func (h *hook) write(o *outbox, pk *packets.Packet) {
	out := *pk
	out.Ignore = true
	// A code says that the packet is at fault, as one too large for the client is. After
	// any other failure the connection ends, and the session keeps the message.
	if errors.As(o.cl.WritePacket(out), new(packets.Code)) {
		h.drop(o, pk)
	}
}

func (h *hook) drop(o *outbox, pk *packets.Packet) {
	o.release(pk.PacketID)
	if o.ids.remove(o.cl.State.Inflight, pk.PacketID) {
		atomic.AddInt64(&h.server.Info.Inflight, -1)
		h.hooks.OnQosDropped(o.cl, *pk)
	}
}

// queueReplay gives the replay a place among the waiting packets: the first if it is under way.
func (o *outbox) queueReplay(underWay bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.places[replayID] == nil {
		o.places[replayID] = o.waiting.PushBack(replayMark)
	}
	if underWay {
		o.waiting.MoveToFront(o.places[replayID])
	}
}

// next takes the first waiting packet if there is room for it. One caller at a time
// gets packets, until it gets nil, so that they are written in order.
func (o *outbox) next(again bool) *packets.Packet {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.draining && !again {
		return nil
	}
	o.draining = false
	first := o.waiting.Front()
	if first == nil || o.cl.Closed() {
		return nil
	}
	pk := first.Value.(*packets.Packet)
	if pk.FixedHeader.Type == packets.Publish && len(o.unacked) >= o.limit || pk == replayMark && len(o.unacked) >= o.replayLimit {
		return nil
	}
	o.waiting.Remove(first)
	delete(o.places, pk.PacketID)
	if o.draining = true; pk != replayMark {
		o.unacked[pk.PacketID] = struct{}{}
	}
	return pk
}

func (o *outbox) occupy(id uint16) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.unacked[id] = struct{}{}
}

func (o *outbox) release(id uint16) {
	o.mu.Lock()
	defer o.mu.Unlock()
	delete(o.unacked, id)
}

// cancel forgets a message that is still waiting. One that was sent keeps its place in
// the window, as the client will still acknowledge it.
func (o *outbox) cancel(id uint16) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if place := o.places[id]; place != nil {
		o.waiting.Remove(place)
		delete(o.places, id)
	}
}

// OnPacketProcessed sends the messages for which an acknowledgement has made room, and a
// subscription's retained ones.
func (h *hook) OnPacketProcessed(cl *mqtt.Client, pk packets.Packet, _ error) {
	if h.retaining.has(cl) {
		h.retaining.remove(cl)
	}
	kind := pk.FixedHeader.Type
	if kind == packets.Publish && droppedByServer(pk.TopicName) {
		h.publishDropped(cl, &pk)
	}
	if pk.PacketID == 0 {
		return
	}
	o, ok := h.outboxes.Load(cl)
	if !ok {
		return
	}
	o.ids.giveBack(cl.State.Inflight, pk.PacketID)
	if kind == packets.Subscribe {
		h.drain(o)
	}
	if kind != packets.Puback && kind != packets.Pubrec && kind != packets.Pubcomp {
		return
	}
	o.cancel(pk.PacketID) // A resumed client may answer what its last connection was sent.
	if kind == packets.Pubrec && pk.ReasonCode < packets.ErrUnspecifiedError.Code && pk.ReasonCodeValid() {
		// The server has charged this delivery to what the client may publish.
		cl.State.Inflight.IncreaseReceiveQuota()
		return
	}
	o.release(pk.PacketID)
	h.drain(o)
}

// OnQosDropped follows a message out of its session: it has expired, or the session is
// passing to a new connection.
func (h *hook) OnQosDropped(cl *mqtt.Client, pk packets.Packet) {
	if !isOutbound(&pk) {
		return
	}
	if heir, ok := h.heirs.Load(cl); ok && cl.IsTakenOver() {
		heir.inherit(pk)
		atomic.AddInt64(&h.server.Info.Inflight, 1)
	} else if o, ok := h.outboxes.Load(cl); ok && pk.FixedHeader.Type == packets.Publish {
		o.cancel(pk.PacketID)
	}
}

// isOutbound reports whether a packet in a session is part of a delivery to the client.
func isOutbound(pk *packets.Packet) bool {
	return pk.FixedHeader.Type == packets.Publish || pk.FixedHeader.Type == packets.Pubrel
}
