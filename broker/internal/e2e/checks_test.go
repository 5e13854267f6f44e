//go:build unix

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

const (
	noSecretReads  = `DEFINE RULE NoSecretReads WITH PRIORITY 0 FOR Subscribe TO TOPIC "secret/#" DENY`
	noSecretWrites = `DEFINE RULE NoSecretWrites WITH PRIORITY 0 FOR Publish TO TOPIC "secret/#" DENY`
)

func TestPublish(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.start()
		admin, bob := b.connect("admin").Listen("#"), b.connect("bob")
		bob.Publish("secret/x", "denied by a rule")
		bob.Publish("elsewhere", "denied by default")
		bob.Publish("own/ana-1", "another's")
		bob.Send(message{Topic: "secret/kept", Payload: "denied, retained", Retain: true})
		bob.Publish("own/bob-1", "own")
		admin.Expect("own")
		for qos := range byte(3) {
			bob.Send(message{Topic: "open/x", Payload: "open", QoS: qos})
			admin.Expect("open")
		}
		b.awaitLog(`denied op=publish client=bob-1 user=bob topic=secret/x reason=rule rule=SecretWrite`, 1)
		b.awaitLog(`topic=elsewhere reason=default`, 1)

		for _, qos := range []byte{1, 2} {
			err := b.connect("bob", withID(fmt.Sprint("qos", qos))).Try(message{Topic: "secret/x", Payload: "denied", QoS: qos})
			if b.v5 {
				assert.EqualError(b.t, err, "refused with code 0x87")
			}
		}
		late := b.connect("ana").Listen("secret/#", "open/#")
		bob.Publish("open/x", "end")
		admin.Expect("end")
		late.Expect("end")
	})
}

func TestSubscribe(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.start()
		ana, bob := b.connect("ana"), b.connect("bob")
		for _, filter := range []string{"secret/x", "secret/#", "elsewhere/+", "$SYS/#", "$share/g/secret/x", "$SHARE/g/secret/#"} {
			assert.False(b.t, bob.Subscribe(filter), filter)
		}
		b.awaitLog(`denied op=subscribe client=bob-1 user=bob topic=secret/# reason=rule rule=SecretRead`, 1)

		ana.Send(message{Topic: "secret/kept", Payload: "secret, retained", Retain: true})
		ana.Send(message{Topic: "open/kept", Payload: "open, retained", Retain: true})
		ana.Sync()
		bob.Listen("#") // partial
		ana.Publish("secret/x", "secret")
		ana.Publish("open/x", "open")
		bob.Expect("open, retained", "open")
		b.awaitLog(`denied op=receive client=bob-1 user=bob topic=secret/kept`, 1)

		ana.Listen("secret/kept").Expect("secret, retained")
		assert.Contains(b.t, b.connect("admin").Listen("$SYS/broker/version").Next().Payload, "2.")
	})
}

func TestRefusePartial(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.options = append(b.options, "refuse-partial=true")
		b.start()
		bob := b.connect("bob")
		assert.False(b.t, bob.Subscribe("#"))
		assert.False(b.t, bob.Subscribe("$share/g/+/x"))
		assert.True(b.t, bob.Subscribe("open/#"))
		b.awaitLog(`topic=# reason=partial`, 1)
	})
}

func TestMissingElseOpposite(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.options = append(b.options, "missing-else=opposite")
		b.write("policy.lot", `DEFINE RULE NotBob WITH PRIORITY 1 FOR Subscribe IF USER IS "bob" THEN DENY`)
		b.start()
		assert.True(b.t, b.connect("ana").Subscribe("x"))
		assert.False(b.t, b.connect("bob").Subscribe("x"))
	})
}

func TestSharedSubscriptionIsCheckedAtDelivery(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.start()
		ana, bob := b.connect("ana"), b.connect("bob").Listen("$share/g/#")
		ana.Publish("secret/x", "secret")
		ana.Publish("open/x", "open")
		bob.Expect("open")
	})
}

// Taken for a filter, the topic "$share/g/open/x" would pass as "open/x".
func TestNoTopicPassesForASharedFilter(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.start()
		admin := b.connect("admin")
		for _, root := range []string{"$share", "$SHARE", "$ſhare"} {
			err := admin.Try(message{Topic: root + "/g/open/x", Payload: root, QoS: 1, Retain: true})
			assert.ErrorIs(b.t, err, mqtttest.ErrRefused, root)
		}
		bob := b.connect("bob").Listen("$share/g/#", "+/g/#")
		admin.Publish("open/end", "end")
		bob.Expect("end")
	})
}

func TestRevocationStopsDeliveries(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.start()
		admin, ana := b.connect("admin"), b.connect("ana").Listen("secret/#", "open/#")
		admin.Publish("secret/x", "before")
		ana.Expect("before")
		b.add(noSecretReads)
		admin.Publish("secret/x", "after")
		admin.Publish("open/x", "end")
		ana.Expect("end")
		ana.Unsubscribe("secret/#")
	})
}

func TestConnect(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.start()
		ana := b.connect("ana").Listen("open/#")
		notAuthorized := map[bool]string{false: "refused with code 0x5", true: "refused with code 0x87"}[b.v5]
		assert.EqualError(b.t, b.dial("eve", withID("ana-1")), notAuthorized)
		b.awaitLog(`denied op=connect client=ana-1 user=eve .* rule=Admission`, 1)
		ana.Publish("open/x", "the refused client took over nothing")
		ana.Expect("the refused client took over nothing")

		wrong := func(o *mqtttest.Options) { o.Password = "wrong" }
		allowed, banned := b.dial("bob", wrong), b.dial("eve", wrong)
		assert.ErrorIs(b.t, allowed, mqtttest.ErrRefused)
		assert.Equal(b.t, allowed, banned, "a stranger learns nothing of the policy")
		assert.ErrorIs(b.t, b.dial("nobody"), mqtttest.ErrRefused)
		assert.ErrorIs(b.t, b.dial("", func(o *mqtttest.Options) { o.Password = "" }), mqtttest.ErrRefused)
	})
}

func TestWithoutConnectRulesTheBrokerAdmits(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.write("policy.lot", `DEFINE RULE Anonymous WITH PRIORITY 1 FOR Subscribe IF USER IS "" THEN ALLOW`)
		b.after = []string{"allow_anonymous true"}
		if !b.mosquitto {
			b.args = []string{"--allow-anonymous"}
		}
		b.start()
		assert.False(b.t, b.connect("eve").Subscribe("x"))
		assert.True(b.t, b.connect("", func(o *mqtttest.Options) { o.Password = "" }).Subscribe("x"))
		assert.ErrorIs(b.t, b.dial("ana", func(o *mqtttest.Options) { o.Password = "" }), mqtttest.ErrRefused)
	})
}

func TestLosingConnectCutsAClientOff(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.start()
		admin, bob := b.connect("admin"), b.connect("bob").Listen("open/#")
		require.True(b.t, b.ask(admin, `-addRule DEFINE RULE NoBob WITH PRIORITY 0 FOR Connect IF USER IS "bob" THEN DENY`).OK)
		admin.Publish("open/x", "while banned")
		assert.ErrorIs(b.t, bob.Try(message{Topic: "open/x", Payload: "from bob", QoS: 1}), mqtttest.ErrRefused)
		assert.False(b.t, bob.Subscribe("open/y"))
		require.True(b.t, b.ask(admin, "-removeRule NoBob").OK)
		admin.Publish("open/x", "end")
		bob.Expect("end")
	})
}

func TestTopicAlias(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.start()
		admin, ana := b.connect("admin").Listen("#"), b.connect("ana")
		ana.Send(message{Topic: "secret/x", Alias: 1, Payload: "named", QoS: 1})
		ana.Send(message{Alias: 1, Payload: "aliased", QoS: 1})
		admin.Expect("named", "aliased")

		b.add(noSecretWrites)
		assert.ErrorIs(b.t, ana.Try(message{Alias: 1, Payload: "revoked", QoS: 1}), mqtttest.ErrRefused)
		b.awaitLog(`topic=secret/x reason=rule rule=NoSecretWrites`, 1)

		// A denied publish still moves its alias, or the next would go to the old topic.
		ana.Send(message{Topic: "open/x", Alias: 2, Payload: "open"})
		ana.Send(message{Topic: "secret/y", Alias: 2, Payload: "denied"})
		ana.Send(message{Alias: 2, Payload: "meant for secret/y"})
		ana.Publish("open/x", "end")
		admin.Expect("open", "end")
	})
}

func TestDenialLogIsRationedAndQuoted(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.start()
		bob := b.connect("bob", withID(`a "b" rule=c`))
		bob.Publish("secret/"+strings.Repeat("x", 60_000), "long")
		for range 500 {
			bob.Publish("secret/x", "denied")
		}
		b.awaitLog(`more denials than the log shows.* op=publish count=\d+`, 1)
		b.awaitLog(`client="a \\"b\\" rule=c" user=bob topic=secret/x{193}… reason=rule rule=SecretWrite`, 1)
		assert.Less(b.t, b.logged("denied op=publish"), 250)
	})
}
