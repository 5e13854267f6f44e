//go:build unix

package e2e

import (
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"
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
		ana, bob := b.connect("ana"), b.connect("bob")
		// Mosquitto would lose the turns of a member that may not receive them.
		if assert.Equal(b.t, !b.mosquitto, bob.Subscribe("$share/g/#")); b.mosquitto {
			bob.Listen("$share/g/open/#")
		}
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
		bob := b.connect("bob").Listen("$share/g/open/#", "+/g/#")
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

const noBob = `DEFINE RULE NoBob WITH PRIORITY 0 FOR Connect IF USER IS "bob" THEN DENY`

func TestLosingConnectDisconnects(t *testing.T) {
	t.Parallel()
	for name, ban := range map[string]func(*broker){
		"command": func(b *broker) { require.True(b.t, b.ask(b.connect("admin"), "-addRule "+noBob).OK) },
		"hangup":  func(b *broker) { b.add(noBob) },
		"watcher": func(b *broker) { b.write("users.json", `{"users": {"bob": {"tags": ["Banned"]}}}`) },
	} {
		t.Run(name, func(t *testing.T) {
			onBoth(t, func(b *broker) {
				if name == "watcher" {
					b.watch()
				}
				b.start()
				ana, idle := b.connect("ana"), b.open("bob", "idle")
				ban(b)
				expectClosed(b.t, idle)
				ana.Sync()
			})
		})
	}
}

func (b *broker) open(user, id string) *mqtttest.Wire {
	b.t.Helper()
	return mqtttest.Open(b.t, b.address, packets.Connect{ClientID: id, Username: user, Password: []byte(password), CleanStart: true})
}

// expectClosed waits until the broker has closed a connection.
func expectClosed(t *testing.T, conn net.Conn) {
	t.Helper()
	require.NoError(t, conn.SetReadDeadline(time.Now().Add(mqtttest.Patience)))
	_, err := io.Copy(io.Discard, conn)
	require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
}

func TestSuspendedClientKeepsItsSession(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.start()
		admin, expiry := b.connect("admin"), uint32(600)
		bob := mqtttest.Open(b.t, b.address, packets.Connect{
			ClientID: "bob-1", Username: "bob", Password: []byte(password), Properties: &packets.Properties{SessionExpiryInterval: &expiry},
		}).Listen("open/#", 1)
		require.True(b.t, b.ask(admin, "-addRule "+noBob).OK)
		expectClosed(b.t, bob)
		admin.Send(message{Topic: "open/x", Payload: "while banned", QoS: 1})
		require.True(b.t, b.ask(admin, "-removeRule NoBob").OK)
		admin.Send(message{Topic: "open/x", Payload: "end", QoS: 1})
		b.connect("bob", resume).Expect("end")
	})
}

func TestMemberThatLosesTheRightLeavesItsGroup(t *testing.T) {
	t.Parallel()
	for name, rule := range map[string]string{
		"banned":  noBob,
		"partial": `DEFINE RULE NoBob WITH PRIORITY 0 FOR Subscribe TO TOPIC "open/x" IF USER IS "bob" THEN DENY`,
		"filter":  `DEFINE RULE NoBob WITH PRIORITY 0 FOR SubscribeFilter IF USER IS "bob" THEN DENY`,
	} {
		t.Run(name, func(t *testing.T) {
			onBoth(t, func(b *broker) {
				b.start()
				admin, ana := b.connect("admin"), b.connect("ana").Listen("$share/g/open/#")
				bob := b.open("bob", "bob-1").Listen("$share/g/open/#", 1)
				require.True(b.t, b.ask(admin, "-addRule "+rule).OK)
				if name == "banned" || b.older(2_01_00) {
					expectClosed(b.t, bob)
				} else if b.mosquitto || name == "filter" {
					b.awaitLog("denied op=subscribe client=bob-1", 1)
					time.Sleep(50 * time.Millisecond) // The line may come one tick before the effect.
				}
				for i := range 20 {
					admin.Send(message{Topic: "open/x", Payload: fmt.Sprint(i), QoS: 1})
					ana.Expect(fmt.Sprint(i))
				}
			})
		})
	}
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
