package plugin

import (
	"maps"
	"strings"

	"github.com/topicacl/topicacl/broker/internal/gate"
)

// Sessions ends the subscriptions that SubscribeFilter rules come to refuse. Mosquitto 2.1
// lets a plugin delete a subscription, but not list them, so this keeps the list.
//
// Set the two functions. It is for Mosquitto's thread alone, and keeps no caller's string.
type Sessions struct {
	Exists      func(id string) bool
	Unsubscribe func(id, filter string)

	byID    map[string]*session
	pruneAt int
}

type session struct {
	client  *gate.Client
	filters map[string]struct{}
}

// Add notes a subscription.
func (ss *Sessions) Add(c *gate.Client, filter string) {
	s := ss.byID[c.Identity().ID]
	if s == nil {
		ss.prune()
		s = &session{filters: map[string]struct{}{}}
		ss.byID[c.Identity().ID] = s
	}
	s.client, s.filters[strings.Clone(filter)] = c, struct{}{}
}

// prune forgets the sessions that have ended, since nothing tells when one expires.
func (ss *Sessions) prune() {
	if ss.byID == nil {
		ss.byID = map[string]*session{}
	}
	if len(ss.byID) >= ss.pruneAt {
		maps.DeleteFunc(ss.byID, func(id string, _ *session) bool { return !ss.Exists(id) })
		ss.pruneAt = 2*len(ss.byID) + 1024
	}
}

// Remove notes that a client has unsubscribed.
func (ss *Sessions) Remove(id, filter string) {
	if s := ss.byID[id]; s != nil {
		delete(s.filters, filter)
	}
}

// End notes that a session has no subscriptions any more.
func (ss *Sessions) End(id string) { delete(ss.byID, id) }

// Resume judges a session's subscriptions for the client that has just taken it up.
func (ss *Sessions) Resume(c *gate.Client) {
	if s := ss.byID[c.Identity().ID]; s != nil {
		s.client = c
		ss.review(s)
	}
}

// Review judges all subscriptions again.
func (ss *Sessions) Review() {
	for _, s := range ss.byID {
		ss.review(s)
	}
}

func (ss *Sessions) review(s *session) {
	for filter := range s.client.Refused(maps.Keys(s.filters)) {
		ss.Unsubscribe(s.client.Identity().ID, filter)
		delete(s.filters, filter)
	}
}
