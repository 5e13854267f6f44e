//go:build unix

package e2e

import (
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestMosquittoBridgesToACLBroker(t *testing.T) {
	hub := newBroker(t, false, true)
	hub.write("policy.lot", hub.read("policy.lot")+`
		DEFINE RULE BridgeState WITH PRIORITY 100 FOR PublishSys TO TOPIC "$SYS/broker/connection/+/state"
			IF USER IS "bob" AND CLIENTID IS TOPIC POSITION 4 THEN ALLOW`)
	hub.start()
	const state = "$SYS/broker/connection/link/state"
	admin := hub.connect("admin").Listen(state, "open/#")

	edge := &broker{t: t, mosquitto: true, v5: true, dir: t.TempDir(), address: freeAddress(t), secure: []string{
		"allow_anonymous true", "connection hub", "address " + hub.address, "topic open/# both 1",
		"remote_clientid link", "remote_username bob", "remote_password " + password,
	}}
	edge.start()
	admin.Expect("1")
	assert.Equal(t, message{Topic: state, Payload: "1", QoS: 1, Retain: true}, hub.connect("admin", withID("late")).Listen(state).Next())

	admin.Send(message{Topic: "open/ready", Payload: "ready", QoS: 1, Retain: true})
	admin.Expect("ready")
	local := edge.connect("ana").Listen("open/#")
	local.Expect("ready")
	local.Send(message{Topic: "open/up", Payload: "up", QoS: 1})
	admin.Expect("up")
	admin.Send(message{Topic: "open/down", Payload: "down", QoS: 1, Retain: true})
	admin.Expect("down")
	local.Expect("up", "down") // and no echo between them
	assert.True(t, edge.connect("bob").Listen("open/down").Next().Retain)

	edge.signal(syscall.SIGKILL)
	admin.Expect("0")
}
