//go:build unix

package e2e

import (
	"fmt"
	"net"
	"testing"

	"github.com/eclipse/paho.golang/packets"
	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/launch"
	"github.com/topicacl/topicacl/broker/internal/mqtttest"
	"github.com/topicacl/topicacl/broker/internal/passwd"
)

func TestMosquittoTakesACleanStartJustAfterASession(t *testing.T) {
	b := newBroker(t, true, true)
	slow, err := passwd.Set("passwords", nil, "ana", password, 10_000)
	require.NoError(t, err)
	b.write("passwords", string(slow))
	b.start()
	for range 10 {
		b.connect("ana", resume).Leave()
		b.connect("ana").Sync()
	}
	assert.Zero(t, b.logged("administrative action"))
}

// Mosquitto 2.0 would end the connection again, and list the session twice among those that expire.
func TestMosquittoHangupLeavesABannedSessionAlone(t *testing.T) {
	b := newBroker(t, true, true)
	b.start()
	expiry := uint32(1)
	bob := mqtttest.Open(t, b.address, packets.Connect{
		ClientID: "bob-1", Username: "bob", Password: []byte(password), Properties: &packets.Properties{SessionExpiryInterval: &expiry},
	})
	b.add(noBob)
	expectClosed(t, bob)
	ana := b.connect("ana") // by when the reload is over, which would swallow a signal
	b.add("")
	b.awaitLog("Expiring client bob-1", 1)
	ana.Sync()
	assert.Equal(t, 1, b.logged(`Client bob-1 .*disconnected`))
}

func TestFailedLoginLeavesASessionUnderReview(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.start()
		b.leave(b.connect("bob", resume).Listen("open/end", "open/+/chat"))
		assert.ErrorIs(b.t, b.dial("bob", func(o *mqtttest.Options) { o.Password = "wrong" }), mqtttest.ErrRefused)
		b.add(nameTheRoom)
		b.expectDropped(b.connect("bob", resume))
	})
}

func TestFailedLoginsDisconnectNoOne(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.start()
		bob := b.connect("bob").Listen("open/x")
		for range 3 {
			assert.ErrorIs(b.t, b.dial("bob", func(o *mqtttest.Options) { o.Password = "wrong" }), mqtttest.ErrRefused)
		}
		bob.Sync()
	})
}

func TestMosquittoFailedLoginsOverWebsocketsDisconnectNoOne(t *testing.T) {
	b, web := newBroker(t, true, false), freeAddress(t)
	b.after = []string{launch.Listener(web), "protocol websockets", "socket_domain ipv4"}
	b.launch()
	if b.awaitLog(`version \S+ running|Websockets support not available`, 1); b.logged(`version \S+ running`) == 0 {
		t.Skip("this Mosquitto has no websockets")
	}
	overWeb := func(o *mqtttest.Options) {
		o.Dial = func(string) (net.Conn, error) {
			return paho.NewWebsocket("ws://"+web, nil, mqtttest.Patience, nil, nil)
		}
	}
	bob := b.connect("bob").Listen("open/x")
	for i := range 3 {
		assert.Error(t, b.dial("bob", overWeb, func(o *mqtttest.Options) { o.Password = "wrong" }))
		b.awaitLog(`Client \S+ .*(disconnected|closed)`, i+1)
	}
	bob.Sync()

	b.connect("bob", overWeb)
	assert.Error(t, b.dial("ana", withID("bob-1")))
	b.add(noBob)
	eventually(t, "the id is free", func() bool { return b.dial("ana", withID("bob-1")) == nil })
}

// startWithCertificates returns how to connect with that of bob or admin.
func (b *broker) startWithCertificates() (bob, admin func(*mqtttest.Options)) {
	server, bobs, admins := b.certify("server"), b.certify("bob"), b.certify("admin")
	b.write("clients.crt", b.read("bob.crt")+b.read("admin.crt"))
	b.after = []string{
		"certfile " + b.path("server.crt"), "keyfile " + b.path("server.key"), "cafile " + b.path("clients.crt"),
		"require_certificate true", "use_identity_as_username true",
	}
	b.start()
	return overTLS(server, bobs), overTLS(server, admins)
}

// Mosquitto often gives the next connection the memory of the last.
func TestMosquittoDisconnectsACertificatesClientThatHasReturned(t *testing.T) {
	b := newBroker(t, true, true)
	bob, admin := b.startWithCertificates()
	manager := b.connect("admin", admin).Listen("open/will")
	for i := range 8 {
		id := withID(fmt.Sprint("bob-", i))
		for range 3 {
			c := b.connect("bob", bob, id, withWill(message{Topic: "open/will", Payload: "gone"}))
			c.Sync()
			c.Drop()
			manager.Expect("gone")
		}
		b.connect("bob", bob, id).Send(message{Topic: "open/x", QoS: 1})
	}
	require.True(t, b.ask(manager, "-addRule "+noBob).OK)
	b.awaitLog(`bob-\d .*administrative action`, 8)
}

func TestMosquittoKeepsAFilterRefusedThroughAnIdleVisit(t *testing.T) {
	b := newBroker(t, true, true)
	bob, admin := b.startWithCertificates()
	sender, first := b.connect("admin", admin), b.connect("bob", bob, resume).Listen("open/end", "open/+/chat")
	require.True(t, b.ask(sender, "-addRule "+nameTheRoom).OK)
	b.awaitLog(`denied op=subscribe .* rule=NameTheRoom`, 1)
	b.leave(first)
	b.leave(b.connect("bob", bob, resume))
	last := b.connect("bob", bob, resume)
	sender.Publish("open/room/chat", "overheard")
	sender.Publish("open/end", "end")
	last.Expect("end")
}
