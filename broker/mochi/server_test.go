package mochi_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/hooks/auth"
	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/stretchr/testify/assert"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

// naive is an ACL that denies everything, and notes what it is asked.
type naive struct {
	mqtt.HookBase
	mu    sync.Mutex
	asked []string
}

func (*naive) Provides(event byte) bool { return event == mqtt.OnACLCheck || event == mqtt.OnPublish }

func (n *naive) OnACLCheck(_ *mqtt.Client, topic string, write bool) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.asked = append(n.asked, fmt.Sprintf("%s write=%t", topic, write))
	return false
}

func (*naive) OnPublish(_ *mqtt.Client, pk packets.Packet) (packets.Packet, error) {
	if strings.HasPrefix(string(pk.Payload), "rejected") {
		return pk, packets.ErrRejectPacket
	}
	return pk, errors.New("any other error")
}

// The hook is built around these habits of the server. If a new version changes one,
// the hook needs another look.
func TestWhatTheServerAsks(t *testing.T) {
	n := new(naive)
	r := newRig(t, n, new(auth.AllowHook)).serve()
	reader := r.connect("reader").Listen("a", "$SHARE/g/will")
	writer := mqtttest.Connect(t, r.address, mqtttest.Options{V5: true, ID: "writer", Will: &mqtttest.Message{Topic: "will", Payload: "will"}})
	writer.Publish("$SYS/x", "dropped")
	writer.Send(mqtttest.Message{Topic: "a", Alias: 1, Payload: "rejected"})
	writer.Send(mqtttest.Message{Alias: 1, Payload: "passes an ACL's no and an error"})
	reader.Expect("passes an ACL's no and an error")
	writer.Drop()
	reader.Expect("will")

	n.mu.Lock()
	defer n.mu.Unlock()
	assert.Equal(t, []string{
		"a write=false", "$SHARE/g/will write=false", // subscriptions
		"a write=true", " write=true", // nothing for $SYS, and no topic for the alias
		"a write=false", "will write=false", // deliveries, and no write for the will
	}, n.asked)
}
