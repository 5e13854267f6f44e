package gate

import (
	"iter"
	"strings"

	"github.com/topicacl/topicacl/decide"
)

// Subscribe reports whether the client may subscribe to a filter, in which the prefix of a shared
// subscription must be spelt "$share". It may if it may receive any of it, but see [Options.RefusePartial].
//
// A usual filter takes microseconds, and a hostile one tens of milliseconds. So a client's filters may
// take half of the time and 80 ms more, and further ones are refused.
func (c *Client) Subscribe(filter string) bool {
	d, judged := c.subscribe(filter)
	if !judged {
		return c.gate.waives(OpSubscribe, filter)
	}
	return c.admit(filter, d)
}

func (g *Gate) needsWhole(filter string) bool {
	return g.options.RefusePartial || g.wholeGroup(filter)
}

func (g *Gate) wholeGroup(filter string) bool {
	return g.options.WholeGroups && strings.HasPrefix(filter, "$share/")
}

func (c *Client) admit(filter string, d decide.Decision) bool {
	// Only a filter with wildcards is sure to have its deliveries checked: mochi
	// asks about a plain filter and a delivery in the same words.
	if d.Coverage() == decide.CoveragePartial && !c.gate.needsWhole(filter) && strings.ContainsAny(filter, "+#") {
		c.count(OpSubscribe, true, d)
		return c.answer(OpSubscribe, filter, false, true, d)
	}
	return c.record(OpSubscribe, filter, d)
}

// subscribe judges a filter, or else has recorded that the client's allowance is spent.
func (c *Client) subscribe(filter string) (_ decide.Decision, judged bool) {
	started := clock()
	if c.shared.filters.spent(started) {
		c.Deny(OpSubscribe, filter, tooCostly)
		return decide.Decision{}, false
	}
	defer func() { c.shared.filters.charge(started, clock()) }()
	if d := c.connect(); !d.Allowed() {
		return d, true
	}
	// Replies need no subscription, but many client libraries drop a message
	// that matches none.
	if isTopic(filter, c.gate.options.ReplyTopic) {
		for _, scope := range []decide.Scope{decide.RuleManagementCreation, decide.RuleManagementRemove} {
			if d := c.rules.Can(scope); d.Allowed() {
				return d, true
			}
		}
	}
	return c.rules.Subscribe(filter), true
}

// Refused yields those of a session's subscriptions that the client may not keep, because
// SubscribeFilter rules or [Options.WholeGroups] refuse them, which [Client.Receive] does not ask.
// It is for a broker that reviews its sessions itself, in place of [Client.Watch].
//
// Only a refusal is logged and counted. No allowance limits it, so call it where other clients do not wait.
func (c *Client) Refused(filters iter.Seq[string]) iter.Seq[string] {
	return func(yield func(string) bool) {
		if c.gate.options.Audit {
			return
		}
		for filter := range filters {
			if d, refused := c.refuses(filter); refused && !c.record(OpSubscribe, filter, d) && !yield(filter) {
				return
			}
		}
	}
}

func (c *Client) refuses(filter string) (decide.Decision, bool) {
	if c.uncertified() != "" { // It receives nothing, and the session's owner may yet return.
		return decide.Decision{}, false
	}
	if c.gate.wholeGroup(filter) {
		return c.refusesPart(filter)
	}
	d, refused := c.rules.RefusesFilter(filter)
	return d, refused && (!isTopic(filter, c.gate.options.ReplyTopic) || !c.MayCommand())
}

// refusesPart reports whether there is any of a filter that the client may not receive.
func (c *Client) refusesPart(filter string) (decide.Decision, bool) {
	d := c.connect()
	if d.Allowed() {
		d = c.rules.Subscribe(filter)
	}
	return d, !d.Allowed() && (!isTopic(filter, c.gate.options.ReplyTopic) || !c.MayCommand())
}
