package gate

import (
	"iter"
	"strings"

	"github.com/topicacl/topicacl/decide"
)

// Subscribe reports whether the client may subscribe to a filter.
func (c *Client) Subscribe(filter string) bool {
	d, judged := c.subscribe(filter)
	return judged && c.admit(filter, d, !c.gate.refusePartial && !c.gate.needsWhole(filter))
}

func (g *Gate) needsWhole(filter string) bool {
	return g.wholeGroups && strings.HasPrefix(filter, "$share/")
}

// SubscribeWhole is [Client.Subscribe] for a filter whose deliveries will not be checked.
func (c *Client) SubscribeWhole(filter string) bool {
	d, judged := c.subscribe(filter)
	return judged && c.admit(filter, d, false)
}

func (c *Client) admit(filter string, d decide.Decision, acceptPartial bool) bool {
	// Only a filter with wildcards is sure to have its deliveries checked: mochi
	// asks about a plain filter and a delivery in the same words.
	partial := d.Coverage() == decide.CoveragePartial && acceptPartial && strings.ContainsAny(filter, "+#")
	return c.record(opSubscribe, filter, d.Allowed() || partial, d)
}

// subscribe judges a filter, or else has recorded that the client's allowance is spent.
func (c *Client) subscribe(filter string) (_ decide.Decision, judged bool) {
	started := clock()
	if c.filters.spent(started) {
		return decide.Decision{}, c.RefuseSubscribe(filter, tooCostly)
	}
	defer func() { c.filters.charge(started, clock()) }()
	if d := c.connect(); !d.Allowed() && !c.admitted {
		return d, true
	}
	// Replies need no subscription, but many client libraries drop a message
	// that matches none.
	if isTopic(filter, c.gate.topics.Reply) {
		for _, scope := range []decide.Scope{decide.RuleManagementCreation, decide.RuleManagementRemove} {
			if d := c.decider.Can(scope); d.Allowed() {
				return d, true
			}
		}
	}
	return c.decider.Subscribe(filter), true
}

// Refused yields those of a session's subscriptions that the client may not keep. Deliveries
// are not judged by SubscribeFilter rules, nor are members of groups, so an adapter asks after a
// change of the policy or of the session's user. Only a refusal is logged and counted.
//
// No allowance limits it, so call it where other clients do not wait.
func (c *Client) Refused(filters iter.Seq[string]) iter.Seq[string] {
	return func(yield func(string) bool) {
		for filter := range filters {
			if d, refused := c.refuses(filter); refused && !c.record(opSubscribe, filter, false, d) && !yield(filter) {
				return
			}
		}
	}
}

func (c *Client) refuses(filter string) (decide.Decision, bool) {
	if c.gate.needsWhole(filter) {
		d := c.connect()
		if d.Allowed() {
			d = c.decider.Subscribe(filter)
		}
		return d, !d.Allowed()
	}
	d, refused := c.decider.RefusesFilter(filter)
	return d, refused && (!isTopic(filter, c.gate.topics.Reply) || !c.MayCommand())
}
