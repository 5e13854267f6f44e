package mochi

import (
	"sync"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// OnWill checks a will when it falls due. An error here would not stop it, but the
// server sends a will without a topic to no one.
//
// After a delay the server would send a will with no further event, so the hook keeps
// delayed wills itself.
func (h *Hook) OnWill(cl *mqtt.Client, will mqtt.Will) (mqtt.Will, error) {
	c := h.client(cl)
	// A will is due at the latest when its session ends.
	delay := min(cl.Properties.Will.WillDelayInterval, cl.Properties.Props.SessionExpiryInterval)
	cl.Properties.Will.WillDelayInterval = 0
	if delay == 0 {
		if c.Will(will.TopicName, will.Retain) {
			return will, nil
		}
		return mqtt.Will{}, nil
	}
	o, ok := h.outboxes.Load(cl)
	if !ok { // It was superseded before it had begun.
		return mqtt.Will{}, nil
	}
	// The timer must not keep cl, with its buffers.
	listener, id, user := cl.Net.Listener, cl.ID, cl.Properties.Username
	send := func() {
		if c.Will(will.TopicName, will.Retain) {
			h.sendWill(listener, id, user, will)
		}
	}
	// In a takeover the new connection comes before the old one's will.
	o.mu.Lock()
	superseded, ended := o.handover.superseded, o.handover.ended
	if !superseded {
		h.wills.schedule(id, time.Duration(delay)*time.Second, send)
	}
	o.mu.Unlock()
	if ended {
		send()
	}
	return mqtt.Will{}, nil
}

func (h *Hook) sendWill(listener, id string, user []byte, will mqtt.Will) {
	sender := h.server.NewClient(nil, listener, id, true)
	sender.Properties.Username = user
	err := h.server.InjectPacket(sender, packets.Packet{
		FixedHeader: packets.FixedHeader{Type: packets.Publish, Qos: will.Qos, Retain: will.Retain},
		PacketID:    uint16(will.Qos), // Only whether it is zero matters.
		TopicName:   will.TopicName,
		Payload:     will.Payload,
		Properties:  packets.Properties{User: will.User},
	})
	if err != nil {
		h.Log.Error("cannot send a delayed will", "client", sender.ID, "error", err)
	}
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
