package plugin

import (
	"cmp"
	"hash/maphash"
	"unique"

	"github.com/topicacl/topicacl/broker/internal/clients"
	"github.com/topicacl/topicacl/gate"
)

// Retained remembers who sent each retained message, to withhold it once they may no longer
// publish it.
//
// The zero value is ready, and is for Mosquitto's thread alone.
type Retained struct {
	byTopic map[uint64]origin // by a hash
	limit   int               // or 0 for maxRetained
}

// maxRetained bounds the topics, since nothing tells when a retained message expires. Past it
// one at random is forgotten.
const maxRetained = 1 << 22

type origin struct {
	sender unique.Handle[sender]

	// payload is a hash, which tells the message from a later one that the plugin has not seen,
	// as from a bridge. It is 0 after QoS 2, which need never replace the sender's earlier message.
	payload uint64
}

type sender struct {
	clients *clients.Cache
	who     gate.Identity
	topic   string // only with a certificate, whose claims are saved by it
}

func newOrigin(of *clients.Cache, who gate.Identity, topic string, payload []byte) origin {
	if who.Claims == nil {
		topic = ""
	}
	return origin{unique.Make(sender{of, who, topic}), maphash.Bytes(seed, payload)}
}

// Note is for a message with the retain flag that its sender was allowed to publish.
func (r *Retained) Note(m Message, of *clients.Cache, who gate.Identity) {
	s, topic := newOrigin(of, who, m.Topic, m.Payload), hashOf(m.Topic)
	if m.QoS == 2 {
		s.payload = 0
	}
	if _, known := r.byTopic[topic]; len(m.Payload) > 0 || known && m.QoS == 2 {
		r.set(topic, s)
	} else {
		delete(r.byTopic, topic)
	}
}

func (r *Retained) set(topic uint64, s origin) {
	if r.byTopic == nil {
		r.byTopic = map[uint64]origin{}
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
	c := from.clients.Client(0, from.who)
	if c.Quiet().Will(m.Topic, true) || s.payload != 0 && s.payload != maphash.Bytes(seed, m.Payload) {
		return false
	}
	return !c.Publish(m.Topic, true) // for the log and the counters
}

// Sender completes the names that Mosquitto has kept of a retained message's sender.
func (r *Retained) Sender(topic string, names gate.Identity) gate.Identity {
	if s, ok := r.byTopic[hashOf(topic)]; ok {
		if who := s.sender.Value().who; who.User == names.User && who.ClientID == names.ClientID {
			return who
		}
	}
	names.Anywhere = true
	return names
}
