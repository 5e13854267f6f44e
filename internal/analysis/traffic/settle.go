package traffic

import (
	"slices"
	"strings"

	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A session is a client by the names that its subscriptions go with.
type session struct{ user, id string }

func (r *Request) session() session { return session{r.Client.User, r.Client.ClientID} }

// Settle works out from the deliveries what a broker could not say of a subscription. Call it
// after the last [Traffic.Read].
//
// One that was accepted has passed only partly if a delivery on it was refused, and is in doubt if
// one is. One with no known outcome was refused if it is not the narrowest to explain any delivery,
// and a later message matched it but was never offered to the client.
func (t *Traffic) Settle() {
	t.clients, t.requests = nil, nil
	own, open := map[session]*filters{}, new(filters)
	for r := range t.all(request.Subscribe) {
		if r.Outcome != request.Refused {
			if own[r.session()] == nil {
				own[r.session()] = new(filters)
			}
			own[r.session()].add(r)
		}
	}
	var matched []*Request
	accepted := map[*Request]bool{}
	for r := range t.all(request.Receive) {
		matched = own[r.session()].match(r.Topic, matched[:0])
		for _, s := range matched {
			switch {
			case s.Outcome == request.Unknown && !accepted[s] && slices.ContainsFunc(matched, func(o *Request) bool { return narrower(o, s) }):
			case r.Outcome == request.Refused:
				s.Outcome = request.Partly
			case r.Outcome == request.Unknown && s.Outcome != request.Partly:
				s.Outcome, accepted[s] = request.Unknown, true
			case s.Outcome == request.Unknown:
				accepted[s] = true
			}
		}
	}
	for r := range t.all(request.Subscribe) {
		if r.Outcome == request.Unknown && !accepted[r] && topic.Unshare(r.Topic) == r.Topic { // A group's message goes to one member.
			open.add(r)
		}
	}
	if open.next != nil {
		t.refuseSilent(open)
	}
}

func (t *Traffic) refuseSilent(open *filters) {
	type delivery struct {
		session
		topic string
	}
	offered := map[delivery]bool{}
	for r := range t.all(request.Receive) {
		offered[delivery{r.session(), r.Topic}] = true
	}
	var matched []*Request
	for r := range t.all(request.Publish) {
		if r.Outcome != request.Passed {
			continue
		}
		matched = open.match(r.Topic, matched[:0])
		for _, s := range matched {
			if s.Outcome == request.Unknown && r.last >= s.first && !offered[delivery{s.session(), r.Topic}] {
				s.Outcome = request.Refused
			}
		}
	}
}

func (t *Traffic) all(op string) func(func(*Request) bool) {
	return func(yield func(*Request) bool) {
		for i := range t.Requests {
			if r := &t.Requests[i]; r.Op == op && !yield(r) {
				return
			}
		}
	}
}

// narrower reports whether a names more levels than b, of two filters that match one topic.
func narrower(a, b *Request) bool {
	named := func(r *Request) int {
		filter := topic.Unshare(r.Topic)
		return 2*(strings.Count(filter, "/")-strings.Count(filter, "#")-strings.Count(filter, "+")) - strings.Count(filter, "#")
	}
	return named(a) > named(b)
}

// filters is a tree of subscriptions, by level.
type filters struct {
	next map[string]*filters
	here []*Request
}

func (f *filters) add(r *Request) {
	for _, level := range strings.Split(topic.Unshare(r.Topic), "/") {
		if f.next == nil {
			f.next = map[string]*filters{}
		}
		if f.next[level] == nil {
			f.next[level] = new(filters)
		}
		f = f.next[level]
	}
	f.here = append(f.here, r)
}

// match appends the subscriptions that match a topic.
func (f *filters) match(name string, found []*Request) []*Request {
	return f.walk(name, true, !strings.HasPrefix(name, "$"), found)
}

func (f *filters) walk(rest string, more, wildcards bool, found []*Request) []*Request {
	if f == nil {
		return found
	}
	if all := f.next["#"]; all != nil && wildcards {
		found = append(found, all.here...)
	}
	if !more {
		return append(found, f.here...)
	}
	level, rest, more := strings.Cut(rest, "/")
	if wildcards && level != "+" {
		found = f.next["+"].walk(rest, more, true, found)
	}
	return f.next[level].walk(rest, more, true, found)
}
