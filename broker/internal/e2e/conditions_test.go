//go:build unix

package e2e

import (
	"net"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

// from connects from another loopback address.
func from(ip string) func(*mqtttest.Options) {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(ip)}}
	return func(o *mqtttest.Options) {
		o.Dial = func(address string) (net.Conn, error) { return dialer.Dial("tcp", address) }
	}
}

func (b *broker) startWith(rules string) {
	b.write("policy.lot", b.read("policy.lot")+rules+"\n")
	b.start()
}

func TestAddresses(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has all of 127.0.0.0/8")
	}
	everywhere(t, func(b *broker) {
		b.startWith(`
			DEFINE RULE NotThere WITH PRIORITY 1 FOR Connect IF ADDRESS IN "127.0.0.9" AND USER IS "ana" THEN DENY
			DEFINE RULE LocalWrite WITH PRIORITY 1 FOR Publish TO TOPIC "local/#" IF ADDRESS IN "127.0.0.2/31" THEN ALLOW
			DEFINE RULE LocalRead WITH PRIORITY 1 FOR Subscribe TO TOPIC "local/#" IF ADDRESS IN "127.0.0.2/31" THEN ALLOW`)
		assert.ErrorIs(b.t, b.dial("ana", from("127.0.0.9")), mqtttest.ErrRefused)
		b.awaitLog(`denied op=connect .* user=ana .* address=127.0.0.9`, 1)
		admin := b.connect("admin").Listen("#")

		near := b.connect("bob", from("127.0.0.3"), resume, withWill(message{Topic: "local/will", Payload: "will"})).Listen("local/#", "open/#")
		near.Send(message{Topic: "local/x", Payload: "retained", Retain: true})
		near.Expect("retained")
		near.Drop()
		admin.Expect("retained", "will")
		admin.Listen("local/x").Expect("retained") // Mosquitto asks about its sender again.
		admin.Unsubscribe("local/x")

		far := b.connect("bob", from("127.0.0.4"), resume) // the same names and session
		assert.False(b.t, far.Subscribe("local/y"))
		admin.Publish("local/x", "only for the near")
		admin.Publish("open/x", "for all")
		far.Expect("for all")
		far.Publish("local/x", "denied")
		b.awaitLog(`denied op=publish .* user=bob .* address=127.0.0.4`, 1)
	})
}

func TestMosquittoUnknownAddressCountsAgainstTheClient(t *testing.T) {
	b := newBroker(t, true, true)
	b.after = []string{"listener 0 " + b.path("socket")}
	b.startWith(`DEFINE RULE NotThere WITH PRIORITY 1 FOR Subscribe TO TOPIC "open/x" IF ADDRESS IN "192.0.2.0/24" THEN DENY`)
	assert.True(t, b.connect("bob").Subscribe("open/x"))
	unknown := b.connect("bob", func(o *mqtttest.Options) {
		o.Dial = func(string) (net.Conn, error) { return net.Dial("unix", b.path("socket")) }
	})
	assert.Equal(t, []bool{false, true}, []bool{unknown.Subscribe("open/x"), unknown.Subscribe("open/y")})
}

func TestAttributesFromTheUsersFile(t *testing.T) {
	onBoth(t, func(b *broker) {
		site := func(name string) { b.write("users.json", `{"users": {"bob": {"attributes": {"site": "`+name+`"}}}}`) }
		site("north")
		b.startWith(`DEFINE RULE Site WITH PRIORITY 1 FOR Subscribe TO TOPIC "sites/+" IF ATTRIBUTE site IS TOPIC POSITION 2 THEN ALLOW`)
		admin, bob := b.connect("admin"), b.connect("bob").Listen("sites/+")
		for _, now := range []string{"north", "south"} {
			site(now)
			b.add("")
			for _, name := range []string{"north", "east", "south"} {
				admin.Publish("sites/"+name, name)
			}
			admin.Sync()
			bob.Expect(now)
		}
	})
}

const noRetainedCommands = `DEFINE RULE NotRetained WITH PRIORITY 1 FOR PublishRetained TO TOPIC "open/commands/#" DENY`

func TestRetainFlag(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.startWith(noRetainedCommands)
		admin, bob := b.connect("admin").Listen("#"), b.connect("bob")
		bob.Send(message{Topic: "open/commands/x", Payload: "denied", Retain: true})
		bob.Send(message{Topic: "open/commands/x", Retain: true})
		bob.Publish("open/commands/x", "not retained")
		bob.Send(message{Topic: "open/state", Payload: "retained", Retain: true})
		admin.Expect("not retained", "retained")
		b.awaitLog(`denied op=publish .* rule=NotRetained`, 2)
		if b.v5 {
			bob.Send(message{Topic: "open/commands/x", Alias: 1, Payload: "sets the alias"})
			assert.ErrorIs(b.t, bob.Try(message{Alias: 1, Payload: "denied", QoS: 1, Retain: true}), mqtttest.ErrRefused)
			admin.Expect("sets the alias")
		}

		c, err := mqtttest.Dial(b.t, b.address, b.as("ana", withWill(message{Topic: "open/commands/will", Payload: "denied", Retain: true})))
		assert.Equal(b.t, b.mosquitto, err == nil, err)
		c.Drop()
		b.awaitLog(willDenied+`ana-1 .* rule=NotRetained`, 1)
		b.connect("ana", withWill(message{Topic: "open/commands/will", Payload: "plain will"})).Drop()
		admin.Expect("plain will")

		c = b.connect("ana", withID("later"), withWill(message{Topic: "open/will", Payload: "denied", Retain: true}))
		b.add(`DEFINE RULE NoWill WITH PRIORITY 1 FOR PublishRetained TO TOPIC "open/will" DENY`)
		c.Drop()
		b.awaitLog(willDenied+`later .* rule=NoWill`, 1)
		admin.Listen("open/#").Expect("retained")
		admin.Publish("secret/x", "end")
		admin.Expect("end")
	})
}

const nameTheRoom = `DEFINE RULE NameTheRoom WITH PRIORITY 1 FOR SubscribeFilter TO TOPIC "open/+/#"
	IF FILTER HAS WILDCARD AT POSITION 2 AND NOT USER HAS Reader THEN DENY`

func TestFiltersAreRefusedEvenIfPartialIsAccepted(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.startWith(nameTheRoom)
		ana, bob := b.connect("ana"), b.connect("bob")
		for _, filter := range []string{"open/+/chat", "open/#", "#", "+/+/#", "$share/g/open/#"} {
			assert.False(b.t, bob.Subscribe(filter), filter)
			assert.True(b.t, ana.Subscribe(filter), filter)
		}
		assert.True(b.t, bob.Subscribe("open/k7x/#"))
		assert.True(b.t, bob.Subscribe("+/k7x/chat"))
	})
}

// expectDropped checks that a client's "open/#" is gone and its "open/end" is not, except
// on the Mosquitto that lets no plugin end a subscription.
func (b *broker) expectDropped(c *mqtttest.Client) {
	c.Sync()
	admin := b.connect("admin", withID("sender"))
	admin.Publish("open/room/chat", "overheard")
	admin.Publish("open/end", "end")
	if b.older(2_01_00) {
		c.Expect("overheard")
	}
	c.Expect("end")
}

func TestNewFilterRuleDropsSubscriptions(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(*broker){
		"reload":  func(b *broker) { b.add(nameTheRoom) },
		"command": func(b *broker) { require.True(b.t, b.ask(b.connect("admin"), "-addRule "+nameTheRoom).OK) },
	} {
		t.Run(name, func(t *testing.T) {
			onBoth(t, func(b *broker) {
				b.start()
				ana, bob := b.connect("ana").Listen("open/#"), b.connect("bob").Listen("open/end", "open/#")
				shared := b.connect("bob", withID("shared")).Listen("open/end", "$share/g/open/+/chat")
				change(b)
				b.expectDropped(bob)
				ana.Expect("overheard")
				if !b.older(2_01_00) {
					shared.Expect("end")
				}
			})
		})
	}
}

func TestResumedSessionLosesRefusedFilters(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.startWith(nameTheRoom)
		b.leave(b.connect("ana", resume).Listen("open/end", "open/+/chat"))
		admin := b.connect("admin")
		admin.Send(message{Topic: "open/room/chat", Payload: "queued by the wildcard", QoS: 1})
		admin.Send(message{Topic: "open/end", Payload: "queued", QoS: 1})
		admin.Sync()
		bob := b.connect("bob", withID("ana-1"), resume)
		if b.mosquitto {
			bob.Expect("queued by the wildcard")
		}
		bob.Expect("queued")
		b.expectDropped(bob)
	})
}
