package gate

import (
	"cmp"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
)

// Control answers for a topic under $CONTROL at which another part of the broker takes
// commands. Any rule can deny it, but only one that names $CONTROL can grant it. If
// neither does, decided is false and the answer is that part's own. op is
// OpPublish, OpSubscribe or OpReceive, and any other is denied.
func (c *Client) Control(op Op, topic string, retain bool) (allowed, decided bool) {
	if op != OpPublish && op != OpSubscribe && op != OpReceive {
		return false, true
	}
	if c.gate.waives(op, topic) {
		c.WithOutcome(cmp.Or(c.outcome, Unknown)).control(op, topic, retain)
		return false, false
	}
	return c.control(op, topic, retain)
}

func (c *Client) control(op Op, topic string, retain bool) (allowed, decided bool) {
	d := c.connect()
	if !d.Allowed() {
		return c.record(op, topic, d), true
	}
	scope := dsl.Subscribe
	switch op {
	case OpPublish:
		scope, d = dsl.Publish, c.publish(topic, retain)
	case OpReceive:
		d = c.rules.Receive(topic)
	case OpSubscribe:
		var judged bool
		if d, judged = c.subscribe(topic); !judged {
			return false, true
		}
		if refusal, refused := c.refusesUngranted(topic, d); refused {
			return c.record(op, topic, refusal), true
		}
		if d.Reason() != decide.ReasonDefault && strings.ContainsAny(topic, "+#") {
			return c.admit(topic, d), true // Each delivery comes here again.
		}
	}
	if d.Allowed() {
		d = c.rules.Control(scope, topic)
	}
	if d.Reason() == decide.ReasonDefault && op == OpPublish && retain {
		if refusal := c.rules.Control(dsl.PublishRetained, topic); !refusal.Allowed() {
			d = refusal
		}
	}
	if d.Reason() != decide.ReasonDefault {
		return c.conclude(op, topic, retain && op == OpPublish, d), true
	}
	if !c.quiet {
		c.WithOutcome(cmp.Or(c.outcome, Unknown)).answer(op, topic, retain && op == OpPublish, true, d)
	}
	if op != OpReceive && !c.quiet && !c.gate.options.Audit && c.gate.denials[op].Admit(c.logged) {
		c.gate.options.Log.Info("left to other plugins", "op", op.String(), "client", clip(c.shared.who.ClientID), "user", clip(c.shared.who.User), "topic", clip(topic))
	}
	return false, false
}

// refusesUngranted asks the SubscribeFilter rules where d has not, since no rule granted the filter.
func (c *Client) refusesUngranted(filter string, d decide.Decision) (decide.Decision, bool) {
	if d.Reason() != decide.ReasonDefault {
		return d, false
	}
	started := clock()
	defer func() { c.shared.filters.charge(started, clock()) }()
	return c.rules.RefusesFilter(filter)
}
