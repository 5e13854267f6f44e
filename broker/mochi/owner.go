package mochi

import (
	"sync"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// arrivals lets the session of a client id change hands once at a time.
//
// The server looks a session up, replaces it and deletes it in separate steps. So two users could
// both find an id free, and a session that ends could take its successor with it.
type arrivals struct {
	mu   sync.Mutex
	byID map[string]*mqtt.Client // from OnSessionEstablish until the CONNACK
}

// whenFree waits until no one is arriving under an id and try, which runs under the lock, succeeds.
func (a *arrivals) whenFree(id string, try func() bool) {
	poll(func() bool {
		a.mu.Lock()
		defer a.mu.Unlock()
		other := a.byID[id]
		return (other == nil || other.Closed()) && try()
	})
}

func (a *arrivals) done(id string, cl *mqtt.Client) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.byID[id] == cl {
		delete(a.byID, id)
	}
}

// poll waits for a step of the server's that no event tells of.
func poll(done func() bool) {
	for !done() {
		time.Sleep(time.Millisecond)
	}
}

// arrive waits for a client's turn, and returns the session of its id, or nil.
func (h *hook) arrive(cl *mqtt.Client) (old *mqtt.Client) {
	began := time.Now()
	h.arrivals.whenFree(cl.ID, func() bool {
		if old, _ = h.server.Clients.Get(cl.ID); old != nil && h.inTransit(old) && time.Since(began) < takeoverWait {
			return false
		}
		h.arrivals.byID[cl.ID] = cl
		return true
	})
	return old
}

// inTransit reports whether the server is about to start reading from a client, or to delete its session.
func (h *hook) inTransit(cl *mqtt.Client) bool {
	if o, connected := h.outboxes.Load(cl); connected {
		return !o.isOpen() && !cl.Closed()
	}
	return hasEnded(cl)
}

// hasEnded reports whether a session was to last only as long as a connection that is closed.
func hasEnded(cl *mqtt.Client) bool {
	if !cl.Closed() {
		return false
	}
	if cl.Properties.ProtocolVersion == 5 {
		return cl.Properties.Props.SessionExpiryInterval == 0
	}
	return cl.Properties.Clean
}

// mayEnter reports whether a client, under the name that authentication has left it, may
// connect and have the session old, which may be nil.
func (h *hook) mayEnter(cl, old *mqtt.Client) bool {
	c := h.client(cl)
	h.noteOwner(cl, c.Owner())
	switch {
	case !c.Quiet().Connect() && !c.Connect(): // for the log and the counters
		return false
	case old == nil || old.Net.Inline:
		return true
	case hasEnded(old):
		h.discard(old)
		return true
	}
	return c.Take(h.ownerOf(old))
}

// refusedID is no client's, since MQTT allows no null character.
const refusedID = "\x00refused"

// turnAway refuses a client after its authentication, where the server takes no refusal. That
// goes on to give it the session of its id, so it is left with one that is empty and soon expires.
func (h *hook) turnAway(cl *mqtt.Client) {
	_ = h.forbid(cl)
	h.arrivals.done(cl.ID, cl)
	h.clients.Forget(address(cl), cl.ID)
	cl.ID, cl.Properties.ProtocolVersion, cl.Properties.Will = refusedID, 5, mqtt.Will{}
	cl.Properties.Props = packets.Properties{SessionExpiryIntervalFlag: true}
	cl.Stop(packets.ErrNotAuthorized)
}
