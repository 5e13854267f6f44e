package mochi

import (
	"sync"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// A wholeWill has the properties too that the server does not keep.
type wholeWill struct {
	mqtt.Will
	properties packets.Properties
}

func (w wholeWill) message() packets.Packet {
	w.properties.User, w.properties.WillDelayInterval = w.User, 0
	return packets.Packet{
		FixedHeader: packets.FixedHeader{Type: packets.Publish, Qos: w.Qos, Retain: w.Retain},
		PacketID:    uint16(w.Qos), // Only whether it is zero matters.
		TopicName:   w.TopicName,
		Payload:     w.Payload,
		Properties:  w.properties,
	}
}

// OnWill checks a will when it falls due. An error here would not stop it, but the
// server sends a will without a topic to no one.
//
// After a delay the server would send a will with no further event, and it drops most of a
// will's properties. So the hook sends such wills itself.
func (h *hook) OnWill(cl *mqtt.Client, will mqtt.Will) (mqtt.Will, error) {
	c := h.client(cl)
	// A will is due at the latest when its session ends.
	delay := min(cl.Properties.Will.WillDelayInterval, cl.Properties.Props.SessionExpiryInterval)
	cl.Properties.Will.WillDelayInterval = 0
	o, ok := h.outboxes.Load(cl)
	var properties packets.Properties
	if ok && o.will != nil {
		properties = o.will.properties
	}
	if delay == 0 && !lostByServer(&properties) {
		if c.Will(will.TopicName, will.Retain) {
			return will, nil
		}
		return mqtt.Will{}, nil
	}
	if !ok { // It was superseded before it had begun.
		return mqtt.Will{}, nil
	}
	listener := cl.Net.Listener // The timer must not keep cl, with its buffers.
	send := func() {
		if c.Will(will.TopicName, will.Retain) {
			h.publishAs(c, listener, wholeWill{will, properties}.message())
		}
	}
	if delay == 0 {
		send()
		return mqtt.Will{}, nil
	}
	// In a takeover the new connection comes before the old one's will.
	o.mu.Lock()
	superseded, ended := o.handover.superseded, o.handover.ended
	if !superseded {
		h.wills.schedule(cl.ID, time.Duration(delay)*time.Second, send)
	}
	o.mu.Unlock()
	if ended {
		send()
	}
	return mqtt.Will{}, nil
}

func lostByServer(p *packets.Properties) bool {
	return p.MessageExpiryInterval > 0 || p.PayloadFormatFlag || p.ContentType != "" || p.ResponseTopic != "" || len(p.CorrelationData) > 0
}

// sendSkippedWill sends the will of a connection that was closed between two reads, which the
// server takes for a DISCONNECT.
func (h *hook) sendSkippedWill(cl *mqtt.Client, will mqtt.Will) {
	cl.Properties.Will = will
	if will = h.hooks.OnWill(cl, will); will.TopicName != "" {
		h.publishAs(h.client(cl), cl.Net.Listener, wholeWill{Will: will}.message())
	}
	cl.Properties.Will = mqtt.Will{}
}

// awaitWill lets the will of a displaced connection go before the new one is read. An "offline"
// would otherwise replace the "online" that follows it.
func (h *hook) awaitWill(o *outbox) {
	old, began := o.handover.withWill, time.Now()
	o.handover.withWill = nil
	poll(func() bool {
		_, connected := h.outboxes.Load(old)
		return !connected || !old.Closed() || time.Since(began) > takeoverWait
	})
}

// delayedWills holds at most one will for each client id.
type delayedWills struct {
	mu   sync.Mutex
	byID map[string]*delayedWill
}

type delayedWill struct {
	timer *time.Timer
	send  func()
}

func (w *delayedWills) schedule(id string, delay time.Duration, send func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.byID == nil {
		w.byID = map[string]*delayedWill{}
	}
	w.remove(id)
	will := &delayedWill{send: send}
	will.timer = time.AfterFunc(delay, func() {
		w.mu.Lock()
		due := w.byID[id] == will
		if due {
			delete(w.byID, id)
		}
		w.mu.Unlock()
		if due {
			send()
		}
	})
	w.byID[id] = will
}

// settle sends the will of a session that has ended, and cancels that of one that goes on.
func (w *delayedWills) settle(id string, ended bool) {
	w.mu.Lock()
	will := w.remove(id)
	w.mu.Unlock()
	if will != nil && ended {
		will.send()
	}
}

func (w *delayedWills) cancelAll() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for id := range w.byID {
		w.remove(id)
	}
}

func (w *delayedWills) remove(id string) *delayedWill {
	will := w.byID[id]
	if will != nil {
		will.timer.Stop()
		delete(w.byID, id)
	}
	return will
}
