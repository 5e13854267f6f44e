package plugin

import (
	"cmp"
	"hash/maphash"
	"unique"

	"github.com/topicacl/topicacl/broker/internal/gate"
)

// Retained remembers who sent each retained message, to withhold it once they may no longer
// publish it.
//
// The zero value is ready, and is for Mosquitto's thread alone.
type Retained struct {
	byTopic map[uint64]source // by a hash
	limit   int               // or 0 for maxRetained
}

// maxRetained bounds the topics, since nothing tells when a retained message expires. Past it
// one at random is forgotten.
const maxRetained = 1 << 22

type source struct {
	sender unique.Handle[sender]

	// payload is a hash, which tells the message from a later one that the plugin has not seen,
	// as from a bridge. It is 0 after QoS 2, which need never replace the sender's earlier message.
	payload uint64
}

type sender struct {
	gate *gate.Gate
	who  gate.Identity
}

func newSource(g *gate.Gate, who gate.Identity, payload []byte) source {
	return source{unique.Make(sender{g, who}), maphash.Bytes(seed, payload)}
}

// Note is for a message with the retain flag that its sender was allowed to publish.
func (r *Retained) Note(m Message, g *gate.Gate, who gate.Identity) {
	s, topic := newSource(g, who, m.Payload), hashOf(m.Topic)
	if m.QoS == 2 {
		s.payload = 0
	}
	if _, known := r.byTopic[topic]; len(m.Payload) > 0 || known && m.QoS == 2 {
		r.set(topic, s)
	} else {
		delete(r.byTopic, topic)
	}
}

func (r *Retained) set(topic uint64, s source) {
	if r.byTopic == nil {
		r.byTopic = map[uint64]source{}
	}
	if r.byTopic[topic] = s; len(r.byTopic) > cmp.Or(r.limit, maxRetained) {
		for other := range r.byTopic {
			if other != topic {
				delete(r.byTopic, other)
				break
			}
		}
	}
}

// Withholds is for each delivery of a message with the retain flag.
func (r *Retained) Withholds(m Message) bool {
	s, ok := r.byTopic[hashOf(m.Topic)]
	if !ok {
		return false
	}
	from := s.sender.Value()
	c := from.gate.Client(0, from.who)
	if c.CouldPublish(m.Topic, true) || s.payload != 0 && s.payload != maphash.Bytes(seed, m.Payload) {
		return false
	}
	return !c.Publish(m.Topic, true) // for the log and the counters
}

// Sender completes the names that Mosquitto has kept of a retained message's sender.
func (r *Retained) Sender(topic string, names gate.Identity) gate.Identity {
	if s, ok := r.byTopic[hashOf(topic)]; ok {
		if who := s.sender.Value().who; who.User == names.User && who.ID == names.ID {
			return who
		}
	}
	names.Anywhere = true
	return names
}
