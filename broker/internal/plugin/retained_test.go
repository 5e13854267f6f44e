package plugin

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/topicacl/topicacl/broker/internal/gate"
)

func TestRetained(t *testing.T) {
	var r Retained
	ana := gate.Identity{User: "ana", ID: "1"}
	near := gate.Identity{User: "ana", ID: "1", Address: "10.0.0.1"}
	r.Note(Message{Topic: "a", Length: 1}, near)
	assert.Equal(t, "10.0.0.1", r.Address("a", ana))
	assert.Empty(t, r.Address("b", ana))
	assert.Empty(t, r.Address("a", gate.Identity{User: "1", ID: "ana"}))
	r.Note(Message{Topic: "a"}, near)
	assert.Empty(t, r.Address("a", ana), "it was cleared")

	for i := range maxRetained + 10 {
		r.Note(Message{Topic: strconv.Itoa(i), Length: 1}, near)
	}
	assert.Equal(t, maxRetained, len(r.byTopic)) //nolint:testifylint // Len would print it.
}
