package gate

import (
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
)

// An Access is what a client wants of a topic.
type Access = operation

// The kinds of access.
const (
	Write     = opPublish
	Read      = opReceive
	Subscribe = opSubscribe
)

// Control answers for a topic under $CONTROL at which another part of the broker takes
// commands. Any rule can deny it, but only one that names $CONTROL can grant it. If
// neither does, decided is false and the answer is that part's own.
func (c *Client) Control(access Access, topic string, retain bool) (allowed, decided bool) {
	d := c.connect()
	if !d.Allowed() {
		return c.record(access, topic, false, d), true
	}
	scope := dsl.Subscribe
	switch access {
	case Write:
		scope, d = dsl.Publish, c.publish(topic, retain)
	case Read:
		d = c.decider.Receive(topic)
	default:
		var judged bool
		if d, judged = c.subscribe(topic); !judged {
			return false, true
		}
		if refusal, refused := c.refusesUngranted(topic, d); refused {
			return c.record(access, topic, false, refusal), true
		}
		if d.Reason() != decide.ReasonDefault && strings.ContainsAny(topic, "+#") {
			return c.admit(topic, d, !c.gate.refusePartial), true // Each delivery comes here again.
		}
	}
	if d.Allowed() {
		d = c.decider.Control(scope, topic)
	}
	if d.Reason() == decide.ReasonDefault && access == Write && retain {
		if refusal := c.decider.Control(dsl.PublishRetained, topic); !refusal.Allowed() {
			d = refusal
		}
	}
	if d.Reason() != decide.ReasonDefault {
		return c.record(access, topic, d.Allowed(), d), true
	}
	if access != Read && c.gate.denials[access].Admit() {
		c.gate.log.Info("left to other plugins", "op", access.String(), "client", clip(c.who.ID), "user", clip(c.who.User), "topic", clip(topic))
	}
	return false, false
}

// refusesUngranted asks the SubscribeFilter rules where d has not, since no rule granted the filter.
func (c *Client) refusesUngranted(filter string, d decide.Decision) (decide.Decision, bool) {
	if d.Reason() != decide.ReasonDefault {
		return d, false
	}
	started := clock()
	defer func() { c.filters.charge(started, clock()) }()
	return c.decider.RefusesFilter(filter)
}
