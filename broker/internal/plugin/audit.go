package plugin

import (
	"github.com/topicacl/topicacl/gate"
	"github.com/topicacl/topicacl/internal/engine/arena"
)

// An Audit puts requests to the policy once it is known what has become of them. Mosquitto does not
// tell what a later plugin answers, but has an event for a publish that passes, and 2.1 for a
// subscription too. It is for Mosquitto's thread.
type Audit struct {
	greeted map[uintptr]struct{} // the connections whose Connect has been judged

	// The request whose event may be next.
	client *gate.Client // or nil
	op     gate.Op
	topic  []byte
	retain bool
}

// Ask puts a publish or a subscription to the policy.
func Ask(c *gate.Client, op gate.Op, topic string, retain bool) {
	switch {
	case OthersControl(topic):
		c.Control(op, topic, retain)
	case op == gate.OpPublish:
		c.Publish(topic, retain)
	case op == gate.OpSubscribe:
		c.Subscribe(topic)
	default:
		c.Receive(topic)
	}
}

// Await keeps a request, which has been refused unless [Audit.Passed] comes next.
func (a *Audit) Await(c *gate.Client, op gate.Op, topic string, retain bool) {
	a.Settle()
	a.client, a.op, a.topic, a.retain = c, op, append(a.topic[:0], topic...), retain
}

// Passed is for the event of a request, of which the plugin may not have been asked.
func (a *Audit) Passed(c *gate.Client, op gate.Op, topic string, retain bool) {
	if a.client == c && a.op == op {
		a.client = nil
	}
	Ask(c, op, topic, retain)
}

// Delivered is for a delivery. It is the only sign that a delayed will has passed.
func (a *Audit) Delivered(topic string) {
	if a.client != nil && a.op == gate.OpPublish && string(a.topic) == topic {
		a.Passed(a.client, a.op, topic, a.retain)
	}
}

// Settle is for when no event can follow any more.
func (a *Audit) Settle() {
	if c := a.client; c != nil {
		a.client = nil
		Ask(c.WithOutcome(gate.Refused), a.op, arena.String(a.topic), a.retain)
	}
}

// Greet judges the Connect of an admitted client, unless that has been done.
func (a *Audit) Greet(c *gate.Client, connection uintptr) {
	if _, done := a.greeted[connection]; !done {
		if a.greeted == nil {
			a.greeted = map[uintptr]struct{}{}
		}
		a.greeted[connection] = struct{}{}
		c.Connect()
	}
}

// Forget is for the end of a connection.
func (a *Audit) Forget(connection uintptr) { delete(a.greeted, connection) }
