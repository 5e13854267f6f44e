package plugin

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/topicacl/topicacl/gate"
	"github.com/topicacl/topicacl/internal/engine/topic"
)

// reviews judge the sessions again beside Mosquitto's thread, which only acts on their findings.
// Connections have one of their own, so that a ban never waits for costly filters.
type reviews struct {
	connections, subscriptions review
	wake                       func()

	mu       sync.Mutex // for findings and the reviews' state
	findings []finding
}

type review struct {
	running, due bool
	done         chan struct{} // is closed when it stops running
}

// A finding is a subscription to end or, without a filter, a client to disconnect.
type finding struct {
	session *session
	filter  string
	serial  uint64
}

// With up to fewSessions, Mosquitto's thread waits for a review, so that it has taken effect before
// a command's reply. It spends no more than reviewTime on that, or on a resumed session's filters.
const (
	fewSessions = 256
	reviewTime  = 3 * time.Millisecond
)

// Review starts to judge all sessions again, and with wait also finishes. Since it is called on
// Mosquitto's thread, it meets all that was allowed before.
func (ss *Sessions) Review(wait bool) {
	ss.begin(&ss.connections, ss.reviewConnection)
	ss.begin(&ss.subscriptions, ss.reviewFilters)
	var late <-chan time.Time
	if !wait {
		if ss.byID.Size() > fewSessions {
			return
		}
		late = time.After(reviewTime)
	}
	for _, r := range []*review{&ss.connections, &ss.subscriptions} {
		select {
		case <-r.done:
		case <-late:
			return
		}
	}
}

func (ss *Sessions) begin(r *review, judge func(*session)) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if r.due = true; r.running {
		return
	}
	done := make(chan struct{})
	r.running, r.done = true, done
	again := func() bool {
		ss.mu.Lock()
		defer ss.mu.Unlock()
		r.running, r.due = r.due, false
		return r.running
	}
	go func() {
		defer close(done)
		for again() {
			ss.byID.Range(func(_ string, s *session) bool {
				judge(s)
				return true
			})
		}
	}()
}

func (ss *Sessions) reviewConnection(s *session) {
	s.mu.Lock()
	c := s.client
	s.mu.Unlock()
	if !c.Quiet().Connect() {
		ss.report(finding{session: s})
	}
}

func (ss *Sessions) reviewFilters(s *session) { ss.judgeFilters(s, time.Time{}) }

// judgeFilters reports whether it was done before the deadline, if there is one.
func (ss *Sessions) judgeFilters(s *session, deadline time.Time) (done bool) {
	s.mu.Lock()
	c, filters := s.client, maps.Clone(s.filters)
	s.mu.Unlock()
	done = true
	inTime := func(yield func(string) bool) {
		for filter := range filters {
			if done = deadline.IsZero() || time.Now().Before(deadline); !done || !yield(filter) {
				return
			}
		}
	}
	for filter := range c.Refused(inTime) {
		ss.report(finding{s, filter, filters[filter]})
	}
	return done
}

func (ss *Sessions) report(f finding) {
	ss.mu.Lock()
	ss.findings = append(ss.findings, f)
	ss.mu.Unlock()
	ss.wake()
}

// identify gives a session to c, and judges its filters if that is someone else.
func (ss *Sessions) identify(s *session, c *gate.Client) {
	if s.client.Identity() == c.Identity() && s.client.Gate() == c.Gate() {
		return
	}
	s.mu.Lock()
	s.client = c
	s.mu.Unlock()
	if !ss.judgeFilters(s, time.Now().Add(reviewTime)) {
		ss.begin(&ss.subscriptions, ss.reviewFilters)
	}
}

// Pending reports whether there are findings.
func (ss *Sessions) Pending() bool {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	return len(ss.findings) > 0
}

// Enforce acts on the findings, but leaves for later those about the busy connections.
func (ss *Sessions) Enforce(busy []uintptr) {
	ss.mu.Lock()
	findings := ss.findings
	ss.findings = nil
	ss.mu.Unlock()
	for _, f := range findings {
		s := f.session
		switch now, _ := ss.byID.Load(s.id); {
		case now != s:
		case s.online && slices.Contains(busy, s.connection) && (f.filter == "" || ss.disconnectsFor(f.filter)):
			ss.report(f)
		case f.filter != "":
			if s.filters[f.filter] == f.serial { // or else it has been allowed since
				ss.drop(s, f.filter)
			}
		case s.online && !s.client.Quiet().Connect() && !s.client.Connect():
			ss.broker.Disconnect(s.id)
		}
	}
}

// drop ends a subscription. Mosquitto 2.0 has no way to, so there it is muted.
func (ss *Sessions) drop(s *session, filter string) {
	if ss.remove(s, filter); ss.broker.Unsubscribe != nil {
		ss.broker.Unsubscribe(s.id, filter)
		return
	}
	s.muted, ss.muted[s.id] = append(s.muted, filter), s
	if s.online && ss.disconnectsFor(filter) {
		ss.broker.Disconnect(s.id)
	}
}

// disconnectsFor reports whether a filter is a group's, whose member would lose its turns if it were
// only muted. A clean session leaves the group with its connection.
func (ss *Sessions) disconnectsFor(filter string) bool {
	return ss.broker.Unsubscribe == nil && strings.HasPrefix(filter, "$share/")
}

func (ss *Sessions) unmute(s *session, filter string) {
	if s.muted = slices.DeleteFunc(s.muted, func(f string) bool { return f == filter }); len(s.muted) == 0 {
		delete(ss.muted, s.id)
	}
}

// Mutes reports whether a message comes to a client only through subscriptions that are muted.
func (ss *Sessions) Mutes(id, name string) bool {
	s := ss.muted[id]
	if s == nil || !slices.ContainsFunc(s.muted, func(filter string) bool { return matches(filter, name) }) {
		return false
	}
	for filter := range s.filters {
		if matches(filter, name) {
			return false
		}
	}
	return true
}

func matches(filter, name string) bool {
	filter = topic.Unshare(filter)
	if strings.HasPrefix(name, "$") && !strings.HasPrefix(filter, "$") {
		return false
	}
	for {
		want, restOfFilter, wantsMore := strings.Cut(filter, "/")
		level, restOfName, hasMore := strings.Cut(name, "/")
		switch {
		case want == "#":
			return true
		case want != "+" && want != level:
			return false
		case !wantsMore || !hasMore:
			return wantsMore == hasMore || restOfFilter == "#"
		}
		filter, name = restOfFilter, restOfName
	}
}
