//go:build unix

package e2e

import (
	"testing"

	"github.com/eclipse/paho.golang/packets"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

// Mosquitto asks about a will as about any publish.
const willDenied = `denied op=(will|publish) client=`

func TestWill(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.start()
		admin := b.connect("admin").Listen("#")
		b.connect("ana", withID("first"), withWill(message{Topic: "secret/will", Payload: "allowed"})).Drop()
		admin.Expect("allowed")

		// Mosquitto does not show a plugin the will until it is due.
		bob, err := mqtttest.Dial(b.t, b.address, b.as("bob", withWill(message{Topic: "secret/will", Payload: "denied", Retain: true})))
		assert.Equal(b.t, b.mosquitto, err == nil, err)
		bob.Drop()
		b.awaitLog(willDenied+"bob-1", 1)

		ana := b.connect("ana", withWill(message{Topic: "secret/will", Payload: "revoked", Retain: true}))
		b.add(noSecretWrites)
		ana.Drop()
		b.awaitLog(willDenied+"ana-1", 1)
		admin.Listen("secret/will").Publish("open/x", "end")
		admin.Expect("end")
	})
}

func TestDelayedWill(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.start()
		admin, listener := b.connect("admin"), b.connect("admin", withID("listener")).Listen("#")
		leave := func(id, topic string, delay uint32) {
			c := b.connect("ana", withID(id), resume, withWill(message{Topic: topic, Payload: id, QoS: 1, Retain: true}),
				func(o *mqtttest.Options) { o.WillDelay = delay })
			c.Drop()
		}
		leave("returns", "open/returns", 2)
		b.connect("ana", withID("returns"), resume)
		leave("revoked", "secret/will", 2)
		require.True(b.t, b.ask(admin, "-addRule "+noSecretWrites).OK)
		leave("allowed", "open/will", 2)

		listener.Expect("allowed")
		b.awaitLog(willDenied+"revoked", 1)
		admin.Publish("open/x", "end")
		listener.Expect("end")
		assert.Equal(b.t, message{Topic: "open/will", Payload: "allowed", QoS: 1, Retain: true}, admin.Listen("#").Next())
	})
}

// queueForAna leaves a secret and an open message waiting in the session "ana-1".
func queueForAna(b *broker, changes ...func(*mqtttest.Options)) *mqtttest.Client {
	b.leave(b.connect("ana", append(changes, resume)...).Listen("secret/#", "open/#"))
	admin := b.connect("admin")
	admin.Send(message{Topic: "secret/x", Payload: "queued secret", QoS: 1})
	admin.Send(message{Topic: "open/x", Payload: "queued open", QoS: 1})
	admin.Sync()
	return admin
}

func TestResumedSessionGetsItsQueue(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.start()
		aliases := func(o *mqtttest.Options) { o.AliasMaximum = 10 }
		admin := queueForAna(b, aliases)
		admin.Send(message{Topic: "open/x", Payload: "same topic", QoS: 1})
		admin.Sync()
		ana := b.connect("ana", resume, aliases)
		assert.ElementsMatch(b.t, []string{"queued secret", "queued open", "same topic"},
			[]string{ana.Next().Payload, ana.Next().Payload, ana.Next().Payload})
	})
}

func TestQueuedMessagesAfterARevocation(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.start()
		admin := queueForAna(b)
		b.add(noSecretReads)
		ana := b.connect("ana", resume)
		ana.Sync()
		admin.Publish("open/x", "end")
		ana.Expect("queued open", "end")
	})
}

func TestSessionBelongsToItsUser(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.start()
		admin := queueForAna(b)
		refused := func(changes ...func(*mqtttest.Options)) {
			b.t.Helper()
			assert.ErrorIs(b.t, b.dial("bob", append(changes, withID("ana-1"))...), mqtttest.ErrRefused)
		}
		refused()
		b.add("") // Mosquitto authenticates each session again.
		refused(resume)
		b.awaitLog(`denied op=connect client=ana-1 user=bob .*reason=another-users-session`, 2)
		ana := b.connect("ana", resume)
		ana.Expect("queued secret", "queued open")
		refused()
		admin.Publish("open/x", "still connected")
		ana.Expect("still connected")

		b.leave(b.connect("ana")) // which ends the session
		eventually(b.t, "the id is free", func() bool { return b.dial("bob", withID("ana-1")) == nil })
	})
}

func TestWrongPasswordClaimsNoSession(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.start()
		assert.ErrorIs(b.t, b.dial("bob", withID("ana-1"), resume, func(o *mqtttest.Options) { o.Password = "wrong" }), mqtttest.ErrRefused)
		b.connect("ana", resume)
		assert.ErrorIs(b.t, b.dial("bob", withID("ana-1")), mqtttest.ErrRefused, "though ana has done nothing yet")
	})
}

func TestExpiredSessionFreesItsID(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.start()
		expiry := uint32(1)
		ana := mqtttest.Open(b.t, b.address, packets.Connect{
			ClientID: "id", Username: "ana", Password: []byte(password), CleanStart: true, Properties: &packets.Properties{SessionExpiryInterval: &expiry},
		})
		ana.Listen("open/#", 1).Send(&packets.Disconnect{})
		eventually(b.t, "the id is free", func() bool { return b.dial("bob", withID("id")) == nil })
	})
}

func TestSessionTakenByAnotherUser(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.allowTakeover()
		b.start()
		admin := queueForAna(b)
		bob := b.connect("bob", withID("ana-1"), resume)
		bob.Publish("secret/x", "as ana")
		bob.Sync()
		admin.Publish("secret/x", "on ana's subscription")
		admin.Publish("open/x", "end")
		bob.Expect("queued open", "end")
		b.awaitLog(`denied op=publish client=ana-1 user=bob`, 1)
	})
}

func TestLiveTakeover(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.allowTakeover()
		b.start()
		admin := b.connect("admin")
		for range 3 {
			ana := b.connect("ana", withID("shared"), resume).Listen("secret/#", "open/#")
			admin.Publish("secret/x", "for ana")
			ana.Expect("for ana")
			bob := b.connect("bob", withID("shared"), resume)
			admin.Publish("secret/x", "not for bob")
			admin.Publish("open/x", "for bob")
			bob.Expect("for bob")
		}
	})
}

// A slow client's backlog is checked again in mochi. Mosquitto asks only when it queues
// a message and when the session is resumed, as docs/brokers.md says.
func TestBacklogOfAConnectedClient(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.start()
		ana := b.connect("ana", func(o *mqtttest.Options) { o.ReceiveMaximum = 1 }).Listen("secret/#", "open/#")
		admin := b.connect("admin")
		admin.Send(message{Topic: "open/x", Payload: "fills the window", QoS: 1})
		admin.Send(message{Topic: "secret/x", Payload: "held", QoS: 1})
		ana.Expect("fills the window")
		require.True(b.t, b.ask(admin, "-addRule "+noSecretReads).OK)
		ana.Ack()
		if b.mosquitto {
			ana.Expect("held")
			return
		}
		b.awaitLog(`denied op=receive client=ana-1 user=ana topic=secret/x`, 1)
		admin.Publish("open/x", "end")
		ana.Expect("end")
	})
}
