package mochi

import (
	"cmp"
	"container/list"
	"maps"
	"math"
	"slices"
	"sync/atomic"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/topicacl/topicacl/gate"
)

// A session is what the hook keeps from one connection of a client to the next.
type session struct {
	replay     replay
	narrowedAt atomic.Int64 // the Unix time at which it last lost a subscription to the policy, or 0
}

// A handover is the passing of a session from one connection to the next.
//
// The server would resend the session's messages unchecked, shuffled, and past the
// Receive Maximum. So they leave the session while it resends, and then join the outbox.
// It would also lose those that reach the old client after it has copied the session.
type handover struct {
	resumed   bool
	from      *mqtt.Client
	withWill  *mqtt.Client              // the displaced client, if it has one
	firstID   uint16                    // of the messages that come to the new client itself
	inherited map[uint16]packets.Packet // the older ones
	parked    []packets.Packet          // the newer ones, which the server is about to write

	superseded bool // by a later connection,
	ended      bool // which did not resume the session
}

const (
	// lateIDs are left for the messages that still reach the old client.
	lateIDs = 4096
	// takeoverWait is how long the old connection has to take its DISCONNECT. If it has
	// stopped reading, the server would keep the new one waiting for good.
	takeoverWait = time.Second
)

// OnSessionEstablish comes after authentication, and before the session changes hands.
func (h *hook) OnSessionEstablish(cl *mqtt.Client, pk packets.Packet) {
	old := h.arrive(cl)
	if !h.mayEnter(cl, old) {
		h.turnAway(cl)
		return
	}
	limit := int(cmp.Or(cl.Properties.Props.ReceiveMaximum, math.MaxUint16))
	o := &outbox{
		cl: cl, id: cl.ID, bridge: isBridge(&pk), opened: make(chan struct{}),
		limit: limit, replayLimit: min(limit, int(h.Opts.Capabilities.MaximumInflight)/8+1),
		places: map[uint16]*list.Element{}, unacked: map[uint16]struct{}{},
		handover: handover{firstID: 1, inherited: map[uint16]packets.Packet{}},
	}
	admitted := h.client(cl).Quiet().WithOutcome(gate.Passed) // for the record
	if admitted.Connect(); pk.Connect.WillFlag {
		admitted.Will(cl.Properties.Will.TopicName, cl.Properties.Will.Retain)
		o.will = &wholeWill{cl.Properties.Will, pk.Connect.WillProperties}
	}
	cl.Properties.Props.ReceiveMaximum = 0
	cl.State.Inflight.ResetSendQuota(0)

	if old != nil {
		if displaced, ok := h.outboxes.Load(old); ok && displaced.will != nil {
			o.handover.withWill = old
		}
		h.supersede(old, pk.Connect.Clean)
		if !pk.Connect.Clean && (!old.Properties.Clean || old.Properties.ProtocolVersion == 5) {
			last := uint16(atomic.LoadUint32(lastPacketID.in(&old.State))) + lateIDs
			atomic.StoreUint32(lastPacketID.in(&cl.State), uint32(last))
			o.handover.resumed, o.handover.from, o.handover.firstID = true, old, last+1
			h.heirs.Store(old, o)
		}
	}
	if !o.handover.resumed {
		h.sessions.Delete(cl.ID)
	}
	o.session, _ = h.sessions.LoadOrStore(cl.ID, new(session))
	h.outboxes.Store(cl, o)
	h.wills.settle(cl.ID, pk.Connect.Clean)
}

func (h *hook) supersede(old *mqtt.Client, ended bool) {
	if !old.Closed() && !h.Opts.Capabilities.Compatibilities.PassiveClientDisconnect {
		time.AfterFunc(takeoverWait, func() { old.Stop(packets.ErrSessionTakenOver) })
	}
	o, ok := h.outboxes.Load(old)
	if !ok {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.handover.superseded, o.handover.ended = true, ended
	if !o.isOpen() { // If its connection has failed, there will be no OnDisconnect.
		h.endHandover(o)
		h.outboxes.Delete(old)
	}
}

func (o *outbox) inherit(pk packets.Packet) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.handover.inherited != nil {
		o.handover.inherited[pk.PacketID] = pk
	}
}

// OnPacketSent takes a resumed session's messages out of it. The CONNACK is the last
// event before the server resends them.
func (h *hook) OnPacketSent(cl *mqtt.Client, pk packets.Packet, _ []byte) {
	if pk.FixedHeader.Type != packets.Connack || !pk.SessionPresent {
		return
	}
	o, ok := h.outboxes.Load(cl)
	if !ok {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.handover.inherited == nil {
		return
	}
	// A long queue takes long enough for more messages to come.
	for range 3 {
		o.handover.takeOut(cl)
	}
}

func (h *handover) takeOut(cl *mqtt.Client) {
	session := cl.State.Inflight.GetAll(false)
	newer := uint16(atomic.LoadUint32(lastPacketID.in(&cl.State))) + 1 - h.firstID
	for _, pk := range session {
		if !isOutbound(&pk) {
			continue
		}
		cl.State.Inflight.Delete(pk.PacketID)
		switch _, inherited := h.inherited[pk.PacketID]; {
		case inherited:
		case pk.PacketID-h.firstID < newer:
			h.parked = append(h.parked, pk)
		default:
			h.inherited[pk.PacketID] = pk
		}
	}
}

// endHandover puts all messages back in the session, and returns the inherited ones.
// The caller holds the outbox's lock.
func (h *hook) endHandover(o *outbox) []packets.Packet {
	if from := o.handover.from; from != nil {
		h.heirs.Delete(from)
		for _, pk := range from.State.Inflight.GetAll(false) {
			if isOutbound(&pk) && from.IsTakenOver() && from.State.Inflight.Delete(pk.PacketID) {
				o.handover.inherited[pk.PacketID] = pk
			}
		}
	}
	inherited := slices.SortedFunc(maps.Values(o.handover.inherited), compareAge)
	for _, pk := range slices.Concat(o.handover.parked, inherited) {
		o.cl.State.Inflight.Set(pk)
	}
	o.handover.from, o.handover.inherited, o.handover.parked = nil, nil, nil
	return inherited
}

// compareAge puts PUBRELs first, and otherwise the older packet. Ids count up and wrap.
func compareAge(a, b packets.Packet) int {
	return cmp.Or(
		cmp.Compare(b.FixedHeader.Type, a.FixedHeader.Type),
		cmp.Compare(a.Created, b.Created),
		int(int16(a.PacketID-b.PacketID)),
	)
}

// OnSessionEstablished starts to send the session's queue.
func (h *hook) OnSessionEstablished(cl *mqtt.Client, _ packets.Packet) {
	o, ok := h.outboxes.Load(cl)
	if !ok {
		return
	}
	o.mu.Lock()
	inherited := h.endHandover(o)
	for i := len(inherited) - 1; i >= 0; i-- {
		inherited[i].FixedHeader.Dup = inherited[i].FixedHeader.Type == packets.Publish
		o.places[inherited[i].PacketID] = o.waiting.PushFront(new(inherited[i]))
	}
	o.mu.Unlock()
	for _, pk := range inherited {
		h.hooks.OnQosPublish(cl, pk, pk.Created, 0) // A storage hook has dropped it with the old client.
	}
	if o.handover.resumed {
		o.queueReplay(false)
	}
	close(o.opened)
	if h.admitted(o) { // A change may have come since OnSessionEstablish.
		h.reviewFilters(o)
		h.drain(o)
	}
	h.awaitWill(o)
}

// OnQosPublish passes on a message that reaches the old client after the handover.
func (h *hook) OnQosPublish(old *mqtt.Client, pk packets.Packet, _ int64, _ int) {
	if !old.IsTakenOver() || pk.FixedHeader.Type != packets.Publish || pk.FixedHeader.Dup {
		return
	}
	if _, underWay := h.heirs.Load(old); underWay {
		return
	}
	cl, _ := h.server.Clients.Get(old.ID)
	if o, ok := h.outboxes.Load(cl); ok && cl != old && o.handover.resumed && old.State.Inflight.Delete(pk.PacketID) {
		o.awaitOpening()
		o.mu.Lock()
		if cl.State.Inflight.Set(pk) {
			o.places[pk.PacketID] = o.waiting.PushBack(new(pk))
		}
		o.mu.Unlock()
		h.drain(o)
	}
}

// OnDisconnect forgets the connection, and the client if its session ends too. It also comes
// for each session that is read from storage.
func (h *hook) OnDisconnect(cl *mqtt.Client, err error, expire bool) {
	if isRestored(cl) && !h.serving.Load() {
		h.restoreAddress(cl)
	}
	h.retaining.remove(cl)
	if o, ok := h.outboxes.Load(cl); ok {
		o.ids.giveBack(cl.State.Inflight, 0) // in case its last packet was invalid
		if err == nil && o.will != nil && !o.left {
			h.sendSkippedWill(cl, o.will.Will)
		}
	}
	if !expire {
		h.outboxes.Delete(cl)
		return
	}
	// Next the server deletes the session of this id, unless it has been taken over.
	h.arrivals.whenFree(cl.ID, func() bool {
		if h.outboxes.Delete(cl); !cl.IsTakenOver() {
			h.forget(cl)
		}
		return true
	})
}

// OnClientExpired ends a session. The server would keep its subscriptions, for the next
// client of that id and as members of shared groups.
func (h *hook) OnClientExpired(cl *mqtt.Client) {
	h.supersede(cl, true)
	h.discard(cl)
}

func (h *hook) discard(cl *mqtt.Client) {
	cl.ClearInflights()
	h.server.UnsubscribeClient(cl)
	h.forget(cl)
}

func (h *hook) forget(cl *mqtt.Client) {
	h.sessions.Delete(cl.ID)
	h.clients.Forget(address(cl), cl.ID)
}
