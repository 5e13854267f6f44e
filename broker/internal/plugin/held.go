package plugin

import (
	"hash/maphash"
	"unsafe"

	"github.com/topicacl/topicacl/gate"
)

// A Message is one that Mosquitto has in memory. It asks about the publish and about
// each delivery with the same addresses.
type Message struct {
	Topic   string // not kept, nor is the payload
	Payload []byte
	QoS     uint8
	Retain  bool
}

func (m Message) topicAt() uintptr   { return uintptr(unsafe.Pointer(unsafe.StringData(m.Topic))) }
func (m Message) payloadAt() uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(m.Payload))) }

var seed = maphash.MakeSeed()

func hashOf(topic string) uint64 { return maphash.String(seed, topic) }

// Held remembers the senders of QoS 2 messages. Mosquitto holds such a message until
// its sender releases it, however late, and then asks only about the receivers.
//
// Nothing tells of a message that had no receiver. Its entry stays until Mosquitto uses
// the address for another. The zero value is ready, and is for Mosquitto's thread alone.
type Held struct{ byAddress map[uintptr]heldMessage }

type heldMessage struct {
	sender    *gate.Client
	payloadAt uintptr
	length    int
	retain    bool
	topic     uint64 // its hash
}

// Hold notes a message that its sender was allowed to publish.
func (h *Held) Hold(m Message, sender *gate.Client) {
	if h.byAddress == nil {
		h.byAddress = map[uintptr]heldMessage{}
	}
	h.byAddress[m.topicAt()] = heldMessage{sender, m.payloadAt(), len(m.Payload), m.Retain, hashOf(m.Topic)}
}

// Release is for each delivery at QoS 2. It returns false for a held message that its
// sender may no longer publish.
func (h *Held) Release(m Message) bool {
	held, ok := h.byAddress[m.topicAt()]
	same := ok && held.payloadAt == m.payloadAt() && held.length == len(m.Payload) && held.topic == hashOf(m.Topic)
	if same && !held.sender.Quiet().Will(m.Topic, held.retain) {
		return held.sender.Publish(m.Topic, held.retain) // for the log and the counters
	}
	delete(h.byAddress, m.topicAt())
	return true
}
