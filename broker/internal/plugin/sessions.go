package plugin

import (
	"strings"
	"sync"
	"time"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/topicacl/topicacl/gate"
)

// A Broker is what Mosquitto lets a plugin do to the session of a client id.
type Broker struct {
	// Disconnect reports whether there is such a session, and leaves one that is offline as it is.
	Disconnect func(id string) bool

	// These are nil before Mosquitto 2.1.
	Owner       func(id string) (user string, exists bool)
	Unsubscribe func(id, filter string)
}

// Sessions keeps each session to its user, and takes from it what the policy comes to deny.
// Mosquitto lists neither sessions nor subscriptions, so this does.
//
// Its methods are for Mosquitto's thread alone, and keep no caller's string.
type Sessions struct {
	broker Broker
	byID   *xsync.MapOf[string, *session]
	muted  map[string]*session // those that have muted filters
	turns  []*session          // in the order in which to prune them
	serial uint64              // of the last subscription

	// asked is the last connection that Admits was asked about, and the owner by the name that it gave.
	asked struct {
		connection uintptr
		owner      string
	}

	reviews
}

type session struct {
	id string

	mu      sync.Mutex // is held to change these two, and to read them in a review
	client  *gate.Client
	filters map[string]uint64 // with their serial numbers

	muted []string // the refused filters that Mosquitto 2.0 still has
	given string   // the owner, before another plugin changed the user name

	connection uintptr // the last, or 0 if it was restored from disk
	online     bool
	clean      bool
	asked      bool      // Admits was, which Mosquitto skips for a certificate
	left       time.Time // when it went offline
	lasts      time.Time // until then it is taken to exist
}

// NewSessions returns an empty list. A review calls wake when it has work for [Sessions.Enforce].
func NewSessions(broker Broker, wake func()) *Sessions {
	ss := &Sessions{broker: broker, byID: xsync.NewMapOf[string, *session](), muted: map[string]*session{}}
	ss.wake = wake
	return ss
}

// Has reports whether a connection is a session's own, and no newcomer. Mosquitto authenticates
// each session again on SIGHUP, even one that is offline.
func (ss *Sessions) Has(who gate.Identity, connection uintptr) bool {
	s, known := ss.byID.Load(who.ClientID)
	return known && s.connection == connection && s.client.Identity().User == who.User && (s.online || ss.probe(s))
}

// Admits reports whether a client that is not authenticated yet may take the session of its id.
func (ss *Sessions) Admits(c *gate.Client, connection uintptr) bool {
	who := c.Identity()
	s, known := ss.byID.Load(who.ClientID)
	ss.asked.connection, ss.asked.owner = connection, c.Owner()

	var owner string
	var taken bool
	if ss.broker.Owner != nil {
		owner, taken = ss.broker.Owner(who.ClientID)
	} else if known {
		owner, taken = s.client.Identity().User, ss.exists(s)
	}
	if known && !taken {
		ss.end(s)
	}
	if taken && known && s.client.Identity().User == owner {
		return c.Quiet().Take(s.given) || c.Take(s.client.Owner())
	}
	return !taken || c.Take(owner)
}

// exists reports whether a session is still there. Nothing tells when one expires.
func (ss *Sessions) exists(s *session) bool {
	if s.online || ss.broker.Owner == nil && time.Now().Before(s.lasts) {
		return true
	}
	// Each probe leaves a packet with the session, so they come ever more seldom.
	s.lasts = time.Now().Add(time.Since(s.left) / 8)
	if !ss.probe(s) {
		s.lasts = time.Time{}
		return false
	}
	return true
}

// probe asks Mosquitto about an offline session. In 2.0 it would corrupt its list of expiries
// if it were asked about a restored one.
func (ss *Sessions) probe(s *session) bool {
	if ss.broker.Owner != nil {
		_, exists := ss.broker.Owner(s.id)
		return exists
	}
	return s.connection != 0 && ss.broker.Disconnect(s.id)
}

// Connected notes that a client has been admitted.
func (ss *Sessions) Connected(c *gate.Client, connection uintptr, clean bool) {
	who := c.Identity()
	s, known := ss.byID.Load(who.ClientID)
	if !known || clean {
		ss.byID.Delete(who.ClientID) // In 2.0 a probe of the old session would now hit a connection.
		ss.prune()
		s = ss.start(c)
	}
	s.connection, s.online, s.clean, s.given = connection, true, clean, c.Owner()
	if s.asked = ss.asked.connection == connection; s.asked {
		s.given, ss.asked.connection = ss.asked.owner, 0
	}
	ss.identify(s, c)
	if !c.Quiet().Connect() {
		ss.report(finding{session: s})
	}
}

// Seen is for a check of a client that may be new. Mosquitto 2.0 has no other word of one that
// a certificate admits, and on any version another plugin may rename a client.
func (ss *Sessions) Seen(c *gate.Client, connection uintptr, clean, delivery bool) {
	s, known := ss.byID.Load(c.Identity().ClientID)
	if known && s.connection == connection && (s.online || s.asked || delivery) {
		ss.identify(s, c)
	} else if ss.broker.Owner == nil {
		ss.Connected(c, connection, clean)
	}
}

// Disconnected notes that a connection has ended. One that was refused may have a session's id too.
func (ss *Sessions) Disconnected(id string, connection uintptr) {
	if ss.asked.connection == connection {
		ss.asked.connection = 0
	}
	if s, ok := ss.byID.Load(id); ok && s.connection == connection {
		s.online, s.left, s.lasts = false, time.Now(), time.Time{}
		if s.clean && !ss.prunable(s) {
			ss.end(s)
		}
	}
}

func (ss *Sessions) start(c *gate.Client) *session {
	s := &session{id: c.Identity().ClientID, client: c, given: c.Owner()}
	delete(ss.muted, s.id)
	ss.byID.Store(s.id, s)
	ss.turns = append(ss.turns, s)
	return s
}

func (ss *Sessions) restore(c *gate.Client, ends time.Time) { ss.start(c).lasts = ends }

func (ss *Sessions) end(s *session) {
	ss.byID.Delete(s.id)
	delete(ss.muted, s.id)
}

// prune looks at the few sessions that were looked at longest ago, and forgets those that have
// ended. That outpaces the new ones, and holds up no one.
func (ss *Sessions) prune() {
	for range min(3, len(ss.turns)) {
		s := ss.turns[0]
		ss.turns[0], ss.turns = nil, ss.turns[1:]
		if now, _ := ss.byID.Load(s.id); now != s {
			continue
		}
		if ss.prunable(s) && !ss.exists(s) {
			ss.end(s)
		} else {
			ss.turns = append(ss.turns, s)
		}
	}
}

// prunable reports whether it is safe to ask about an offline session for the sake of memory.
// In 2.0 that would disconnect a client that a certificate has admitted unseen.
func (ss *Sessions) prunable(s *session) bool {
	return ss.broker.Owner != nil || s.asked || s.connection == 0
}

// Subscribed notes a subscription.
func (ss *Sessions) Subscribed(id, filter string) {
	if s, ok := ss.byID.Load(id); ok {
		ss.add(s, strings.Clone(filter))
	}
}

func (ss *Sessions) add(s *session, filter string) {
	ss.unmute(s, filter)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.filters == nil {
		s.filters = map[string]uint64{}
	}
	ss.serial++
	s.filters[filter] = ss.serial
}

// Unsubscribed notes the end of a subscription.
func (ss *Sessions) Unsubscribed(id, filter string) {
	if s, ok := ss.byID.Load(id); ok {
		ss.remove(s, filter)
	}
}

func (ss *Sessions) remove(s *session, filter string) {
	ss.unmute(s, filter)
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.filters, filter)
}
