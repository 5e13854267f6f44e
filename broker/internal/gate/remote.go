package gate

import (
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/labels"
)

// Sourced calls judge for a request that gives some labels. If it returns an error, which is
// that of [Gate.Unsourced], the request must be denied.
func (g *Gate) Sourced(given func(labels.Label) bool, judge func()) error {
	if err := g.Unsourced(given); err != nil {
		return err
	}
	judge()
	return g.Unsourced(given) // The policy may have changed meanwhile.
}

// Visitor is like [Gate.Stranger] for strings that never change, and so need no copy. It is
// small enough to be inlined, which keeps the client of one request off the heap.
func (g *Gate) Visitor(who Identity) *Client {
	return &Client{gate: g, decider: g.deciderOf(&who), who: who}
}

// Admitted is like [Gate.Visitor] for a broker that gave the address when it asked whether
// the client may connect, and does not give it again. The client's other checks still start
// with that question, but pass over a denial if needsAddress says that it may be for want of
// the address. It is given the denying rule, or "" for none.
func (g *Gate) Admitted(who Identity, needsAddress func(rule string) bool) *Client {
	c := g.Visitor(who)
	if !c.tooLong() {
		d := c.connect()
		c.admitted = d.Allowed() || needsAddress(d.Rule())
	}
	return c
}

// Decider returns the rules' own view of the client, for an adapter that must know which rule
// decides, or nil if its names are too long to be judged.
func (c *Client) Decider() *decide.Client {
	if c.tooLong() {
		return nil
	}
	return c.decider
}

// CouldSubscribeWhole is [Client.SubscribeWhole], neither logged nor counted.
func (c *Client) CouldSubscribeWhole(filter string) bool {
	if c.filters.spent(clock()) {
		return false
	}
	d, _ := c.subscribe(filter)
	return d.Allowed()
}

// RefuseConnect logs and counts a denial that is the adapter's own, and returns false.
func (c *Client) RefuseConnect(reason string) bool { return c.refuse(opConnect, "", reason) }

// RefusePublish is like [Client.RefuseConnect].
func (c *Client) RefusePublish(topic, reason string) bool { return c.refuse(opPublish, topic, reason) }

// RefuseSubscribe is like [Client.RefuseConnect].
func (c *Client) RefuseSubscribe(filter, reason string) bool {
	return c.refuse(opSubscribe, filter, reason)
}

func (c *Client) refuse(op operation, topic, reason string) bool {
	if c.gate.counters != nil {
		c.gate.counters.add(op, false, decide.Decision{})
	}
	if c.gate.denials[op].Admit() {
		c.logDenial(op, topic, reason, "")
	}
	return false
}
