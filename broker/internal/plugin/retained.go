package plugin

import (
	"hash/maphash"
	"unique"

	"github.com/topicacl/topicacl/broker/internal/gate"
)

// Retained remembers the address from which each retained message came. Without it a
// grant by address would fail when Mosquitto asks about the sender again.
//
// The zero value is ready, and is for Mosquitto's thread alone.
type Retained struct{ byTopic map[uint64]source }

// maxRetained bounds the topics, since nothing tells when a retained message expires. Past it
// one at random is forgotten, whose sender's address is then unknown.
const maxRetained = 1 << 20

type source struct {
	names   uint64 // their hash
	address unique.Handle[string]
}

func namesOf(who gate.Identity) uint64 {
	return maphash.String(seed, who.User)*31 + maphash.String(seed, who.ID)
}

// Note is for a message with the retain flag that its sender was allowed to publish.
func (r *Retained) Note(m Message, sender gate.Identity) {
	topic := maphash.String(seed, m.Topic)
	if m.Length == 0 {
		delete(r.byTopic, topic)
		return
	}
	if r.byTopic == nil {
		r.byTopic = map[uint64]source{}
	}
	if _, known := r.byTopic[topic]; !known && len(r.byTopic) >= maxRetained {
		for other := range r.byTopic {
			delete(r.byTopic, other)
			break
		}
	}
	r.byTopic[topic] = source{namesOf(sender), unique.Make(sender.Address)}
}

// Address returns the address from which the client of these names published the message
// that is retained on a topic, or "" if that is not known.
func (r *Retained) Address(topic string, sender gate.Identity) string {
	if s, ok := r.byTopic[maphash.String(seed, topic)]; ok && s.names == namesOf(sender) {
		return s.address.Value()
	}
	return ""
}
