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
	delay := time.Duration(cl.Properties.Will.WillDelayInterval) * time.Second
	if delay == 0 && c.Will(will.TopicName) {
		return will, nil
	}
	cl.Properties.Will.WillDelayInterval = 0
	if delay > 0 {
		h.wills.schedule(cl.ID, delay, func() {
			// In a takeover the new connection can come before the old one's will.
			if present, ok := h.server.Clients.Get(cl.ID); (!ok || present == cl) && c.Will(will.TopicName) {
				h.sendWill(cl, will)
			}
		})
	}
	return mqtt.Will{}, nil
}

func (h *Hook) sendWill(cl *mqtt.Client, will mqtt.Will) {
	sender := h.server.NewClient(nil, cl.Net.Listener, cl.ID, true)
	sender.Properties.Username = cl.Properties.Username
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

// delayedWills holds at most one timer for each client id.
type delayedWills struct {
	mu     sync.Mutex
	timers map[string]*time.Timer
}

func (w *delayedWills) schedule(id string, delay time.Duration, send func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.timers == nil {
		w.timers = map[string]*time.Timer{}
	}
	w.stop(id)
	var timer *time.Timer
	timer = time.AfterFunc(delay, func() {
		w.mu.Lock()
		due := w.timers[id] == timer
		if due {
			delete(w.timers, id)
		}
		w.mu.Unlock()
		if due {
			send()
		}
	})
	w.timers[id] = timer
}

func (w *delayedWills) cancel(id string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.stop(id)
}

func (w *delayedWills) cancelAll() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for id := range w.timers {
		w.stop(id)
	}
}

func (w *delayedWills) stop(id string) {
	if timer, ok := w.timers[id]; ok {
		timer.Stop()
		delete(w.timers, id)
	}
}
