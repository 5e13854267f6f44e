//go:build unix

package e2e

import (
	"fmt"
	"net"
	"runtime"
	"strings"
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

// expectDropped checks that a client's wildcard under "open" is gone and its "open/end" is not.
func (b *broker) expectDropped(c *mqtttest.Client) {
	b.awaitLog(`denied op=subscribe .* rule=NameTheRoom`, 1)
	c.Sync()
	admin := b.connect("admin", withID("sender"))
	admin.Publish("open/room/chat", "overheard")
	admin.Publish("open/end", "end")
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
				change(b)
				b.expectDropped(bob)
				ana.Expect("overheard")
			})
		})
	}
}

func TestResumedSessionLosesRefusedFilters(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.allowTakeover()
		b.startWith(nameTheRoom)
		b.leave(b.connect("ana", resume).Listen("open/end", "open/+/chat"))
		admin := b.connect("admin")
		admin.Send(message{Topic: "open/room/chat", Payload: "queued by the wildcard", QoS: 1})
		admin.Send(message{Topic: "open/end", Payload: "queued", QoS: 1})
		admin.Sync()
		bob := b.connect("bob", withID("ana-1"), resume)
		if bob.Next().Payload != "queued" { // Mosquitto sends the queue before it can be told.
			require.True(b.t, b.mosquitto)
			bob.Expect("queued")
		}
		b.expectDropped(bob)
	})
}

// Each of these filters takes a look at thousands of rules.
func TestCostlyRecheckDropsOnlyWhatIsRefused(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.start()
		bob := b.connect("bob")
		const filters = 300
		for i := range filters {
			bob.Listen(fmt.Sprintf("open/+/%d", i))
		}
		var rules strings.Builder
		for i := range 6000 {
			fmt.Fprintf(&rules, "DEFINE RULE U%d WITH PRIORITY 1 FOR SubscribeFilter TO TOPIC \"open/u%[1]d/#\" IF USER IS \"u%[1]d\" THEN DENY\n", i)
		}
		b.add(rules.String() + `DEFINE RULE NotFirst WITH PRIORITY 1 FOR SubscribeFilter IF FILTER IS "open/+/0" THEN DENY`)
		b.awaitLog(`denied op=subscribe .* rule=NotFirst`, 1)
		admin := b.connect("admin")
		eventually(b.t, "the first is dropped", func() bool {
			admin.Publish("open/x/0", "refused")
			admin.Publish("open/x/1", "end")
			if bob.Next().Payload == "end" {
				return true
			}
			bob.Expect("end")
			return false
		})
		for i := 1; i < filters; i++ {
			admin.Publish(fmt.Sprintf("open/x/%d", i), fmt.Sprint(i))
			bob.Expect(fmt.Sprint(i))
		}
	})
}

func TestRevokedSendersRetainedMessageIsWithheld(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.start()
		for _, name := range []string{"ana", "bob"} {
			b.connect(name).Send(message{Topic: "open/" + name, Payload: name, QoS: 1, Retain: true})
		}
		admin := b.connect("admin").Listen("open/will")
		b.connect("ana", withID("will"), withWill(message{Topic: "open/will", Payload: "will", Retain: true})).Drop()
		admin.Expect("will")
		b.add(notAna)
		admin.Listen("open/#").Publish("open/x", "end")
		admin.Expect("bob", "end")
		require.True(b.t, b.ask(admin, "-removeRule NotAna").OK)
		admin.Listen("open/ana").Expect("ana")
	})
}

const notAna = `DEFINE RULE NotAna WITH PRIORITY 0 FOR Publish IF USER IS "ana" THEN DENY`

func TestDenialWithoutASource(t *testing.T) {
	onBoth(t, func(b *broker) {
		withUsers := b.options
		b.options = b.options[:1:1]
		b.refusesToStart("rule Admission denies by the tag")

		b.options = withUsers
		b.write("users.json", `{"users": {"eve": {"tags": ["banned"]}}}`)
		b.refusesToStart("letter case counts")

		b.write("users.json", `{"users": {"eve": {"groups": ["out"]}}}`)
		b.start()
		const deny = `-addRule DEFINE RULE Out WITH PRIORITY 1 FOR Publish IF USER IN GROUP "%s" THEN DENY`
		admin := b.connect("admin")
		assert.Contains(b.t, b.ask(admin, fmt.Sprintf(deny, "Out")).Error, "rule Out denies by the group")
		assert.True(b.t, b.ask(admin, fmt.Sprintf(deny, "out")).OK)
		assert.Contains(b.t, b.ask(admin, "-removeRule Admission").Error, "would admit everyone")
	})
}
