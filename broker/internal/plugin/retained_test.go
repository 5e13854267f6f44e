package plugin

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/topicacl/topicacl/broker/internal/clients"
	"github.com/topicacl/topicacl/gate"
)

func TestRetained(t *testing.T) {
	g := clients.New(openGate(t, `DEFINE RULE R WITH PRIORITY 1 FOR Publish IF ADDRESS IN "10.0.0.1" THEN ALLOW`))
	near, far := gate.Identity{User: "ana", ClientID: "1", Address: "10.0.0.1"}, gate.Identity{User: "ana", ClientID: "1", Address: "10.0.0.2"}
	message := func(payload string, qos uint8) Message {
		return Message{Topic: "a", Payload: []byte(payload), QoS: qos}
	}
	r := Retained{limit: 100}

	r.Note(message("one", 0), g, near)
	assert.False(t, r.Withholds(message("one", 0)))
	assert.Equal(t, near, r.Sender("a", gate.Identity{User: "ana", ClientID: "1"}))
	assert.Equal(t, gate.Identity{User: "1", ClientID: "ana", Anywhere: true}, r.Sender("a", gate.Identity{User: "1", ClientID: "ana"}))

	r.Note(message("two", 0), g, far)
	assert.True(t, r.Withholds(message("two", 0)))
	assert.False(t, r.Withholds(message("from a bridge", 0)))
	for _, unreleased := range []string{"three", ""} {
		r.Note(message(unreleased, 2), g, far)
		assert.True(t, r.Withholds(message("two", 0)), "it is still the retained one")
	}
	r.Note(message("", 0), g, far)
	assert.Empty(t, r.byTopic, "it was cleared")

	for i := range r.limit + 10 {
		r.Note(Message{Topic: strconv.Itoa(i), Payload: []byte("x")}, g, far)
		assert.True(t, r.Withholds(Message{Topic: strconv.Itoa(i), Payload: []byte("x")}))
	}
	assert.Len(t, r.byTopic, r.limit)
}
