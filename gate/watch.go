package gate

import (
	"sync"
	"sync/atomic"
)

// A Session is how [Client.Watch] acts on a broker's connection. Its functions are called on the gate's
// goroutines, which serve all sessions, so they must not wait for the network.
type Session struct {
	// Disconnect, if set, is called once, when Connect rules have come to deny the client.
	Disconnect func()

	// Filters returns the subscriptions that the session has now, and Unsubscribe is called with each
	// that it may not keep: those of [Client.Refused], and with [Options.RefusePartial] all that may no
	// longer be received whole. Unless both are set, subscriptions are not watched. Make
	// [Client.Subscribe] and the adding of its filter one step under the lock that Filters takes, or a
	// change between the two is missed until the next.
	Filters     func() []string
	Unsubscribe func(filter string)
}

// Watch tells s what each change of the policy or the users takes from the client, however that is
// made, until stop is called. It also looks once before it returns, and may then call s itself. So it
// misses no change since [Client.Connect], and it reviews a resumed session. A call that is under way
// may outlast stop.
//
// No change waits for it. Each costs a Connect check for every watched client, and a check for
// every filter; changes that come meanwhile share the next pass.
func (c *Client) Watch(s Session) (stop func()) {
	if c.gate.options.Audit {
		return func() {}
	}
	w := &watch{client: c, session: s}
	c.gate.watched.Store(w, struct{}{})
	w.connection()
	w.filters()
	return func() { c.gate.watched.Delete(w) }
}

type watch struct {
	client  *Client
	session Session
	banned  atomic.Bool
	judging sync.Mutex // its filters
}

// review returns a pass over the watched clients.
func (g *Gate) review(visit func(*watch)) func() {
	return func() {
		g.watched.Range(func(w *watch, _ struct{}) bool {
			visit(w)
			return true
		})
	}
}

func (w *watch) connection() {
	if d := w.client.connect(); !d.Allowed() && w.session.Disconnect != nil && !w.banned.Swap(true) {
		w.client.record(OpConnect, "", d)
		w.session.Disconnect()
	}
}

func (w *watch) filters() {
	c, s := w.client, &w.session
	if s.Filters == nil || s.Unsubscribe == nil || w.banned.Load() {
		return
	}
	refuses := c.refuses
	if c.gate.options.RefusePartial {
		refuses = c.refusesPart
	}
	w.judging.Lock()
	defer w.judging.Unlock()
	for _, filter := range s.Filters() {
		if d, refused := refuses(filter); refused {
			c.record(OpSubscribe, filter, d)
			s.Unsubscribe(filter)
		}
	}
}
