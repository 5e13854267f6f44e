package gate

import (
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/engine/arena"
)

// Deliveries is for a broker that asks about one message's subscribers in a row, on one thread.
// It matches a topic once for as long as the topic stays the same. The zero value is ready.
// It is not safe for concurrent use.
type Deliveries struct {
	delivery decide.Delivery
	topic    []byte // a copy, as the broker may free its own between two calls
}

// Receive is [Client.Receive].
func (ds *Deliveries) Receive(c *Client, topic string) bool {
	d := c.connect()
	if !d.Allowed() || c.gate.reserved(topic) {
		return c.Receive(topic)
	}
	if topic != string(ds.topic) {
		// The bytes change only here, just before the Reset.
		ds.topic = append(ds.topic[:0], topic...)
		ds.delivery.Reset(arena.String(ds.topic))
	}
	d = ds.delivery.To(c.rules)
	return c.record(OpReceive, topic, d)
}

// Release lets go of the last policy, which an idle Deliveries would keep in memory.
func (ds *Deliveries) Release() {
	ds.topic = ds.topic[:0]
	ds.delivery.Reset("")
}
