//go:build unix

package e2e

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/eclipse/paho.golang/packets"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/launch"
	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

// withOpenListener adds a listener that admits any name and has no ACL.
func withOpenListener(b *broker) string {
	open := freeAddress(b.t)
	b.before = append(b.before, "per_listener_settings true")
	b.after = append(b.after, launch.Listener(open), "allow_anonymous true")
	return open
}

func TestMosquittoTakesNoCommandFromAnUnguardedListener(t *testing.T) {
	t.Parallel()
	try := func(b *broker, open string) {
		b.start()
		original := b.read("policy.lot")
		command, _ := b.topics()
		admin := b.connect("admin")
		assert.Contains(b.t, b.ask(admin, "-removeRule Absent").Error, "no such rule")
		for i := range 40 {
			// The last message that the plugin has allowed is a will, whose memory Mosquitto
			// may then use for the impostor and its command.
			b.v5 = i%2 == 0
			gone := b.logged(clientGone)
			b.connect("bob", withID(strings.Repeat("b", 3+i%3*20)), withWill(message{Topic: "open/device/status", Payload: "x"})).Drop()
			b.awaitLog(clientGone, gone+1)
			impostor := mqtttest.Connect(b.t, open, mqtttest.Options{V5: b.v5, User: "admin", ID: strings.Repeat("i", 3+i/3%3*20)})
			for range i / 2 % 4 {
				impostor.Publish("some/topic", "some value")
			}
			impostor.Publish(command, "-addRule "+extra)
			if !b.older(2_01_00) {
				require.Contains(b.t, b.reply(impostor).Error, "does not guard this connection")
			}
			b.leave(impostor)
		}
		assert.Contains(b.t, b.ask(admin, "-removeRule Extra").Error, "no such rule")
		assert.Equal(b.t, original, b.read("policy.lot"))
	}
	t.Run("per_listener_settings", func(t *testing.T) {
		b := newBroker(t, true, true)
		try(b, withOpenListener(b))
	})
	t.Run("plugin_use", func(t *testing.T) {
		b, open := newBroker21(t), freeAddress(t)
		b.secure = slices.Concat(b.use("acl"), b.usePasswords())
		b.after = []string{launch.Listener(open), "listener_allow_anonymous true"}
		try(b, open)
	})
}

func TestMosquittoCommandGoesToItsListenersPolicy(t *testing.T) {
	b, second := newBroker(t, true, true), freeAddress(t)
	original := b.read("policy.lot")
	b.write("other.lot", original)
	other := *b
	other.options = []string{"policy=" + b.path("other.lot"), b.options[1]}
	b.before = []string{"per_listener_settings true"}
	b.after = slices.Concat([]string{launch.Listener(second)}, other.pluginLines())
	b.start()
	assert.True(t, b.ask(mqtttest.Connect(t, second, b.as("admin")), "-addRule "+extra).OK)
	assert.Equal(t, original, b.read("policy.lot"))
	assert.Contains(t, b.read("other.lot"), extra)
}

func TestMosquittoRetainsNoWillOnTheCommandTopic(t *testing.T) {
	b := newBroker(t, true, true)
	if !b.older(2_00_16) {
		t.Skip("this Mosquitto refuses such a will itself")
	}
	open := withOpenListener(b)
	b.start()
	command, _ := b.topics()
	live := mqtttest.Connect(t, open, b.as("spy")).Listen(command, "end")
	will := func(user string, delay uint32) {
		b.connect(user, resume, withWill(message{Topic: command, Payload: "will of " + user, Retain: true}),
			func(o *mqtttest.Options) { o.WillDelay = delay }).Drop()
	}
	will("admin", 0)
	b.awaitLog("denied op=will client=admin-1", 1)
	will("bob", 1)
	b.awaitLog("denied op=will client=bob-1", 1)
	will("adder", 2)
	b.awaitLog("adder-1 closed", 1)
	b.connect("ana") // After this the will no longer follows its disconnection.
	live.Expect("will of adder", "")

	late := mqtttest.Connect(t, open, b.as("late")).Listen(command, "end")
	late.Publish("end", "nothing is retained")
	late.Expect("nothing is retained")
}

func TestMosquittoFinishesCommandsBeforeItStops(t *testing.T) {
	b := newBroker(t, true, true)
	b.start()
	command, _ := b.topics()
	admin := b.connect("admin")
	const count = 10
	for i := range count {
		admin.Publish(command, "-addRule "+strings.Replace(extra, "Extra", fmt.Sprint("Queued", i), 1))
	}
	admin.Sync()
	b.signal(syscall.SIGTERM)
	assert.Zero(t, b.wait())
	assert.Equal(t, count, strings.Count(b.read("policy.lot"), "Queued"))
}

// Dynamic security has one client, ana, whom its own rules let administer it.
const dynamicSecurity = `{
	"clients": [{"username": "ana", "iterations": %s, "salt": %q, "password": %q, "roles": [{"rolename": "boss"}]}],
	"roles": [{"rolename": "boss", "acls": [
		{"acltype": "publishClientSend", "topic": "$CONTROL/dynamic-security/#", "allow": true},
		{"acltype": "publishClientReceive", "topic": "$CONTROL/dynamic-security/#", "allow": true},
		{"acltype": "subscribePattern", "topic": "$CONTROL/dynamic-security/#", "allow": true}]}]}`

func TestMosquittoControlTopicsOfOtherPlugins(t *testing.T) {
	b := newBroker(t, true, true)
	hash := regexp.MustCompile(`(?m)^ana:\$7\$(.*)\$(.*)\$(.*)`).FindStringSubmatch(b.read("passwords"))
	b.write("dynsec.json", fmt.Sprintf(dynamicSecurity, hash[1], hash[2], hash[3]))
	b.after = []string{"plugin " + b.bundled("dynamic_security"), "plugin_opt_config_file " + b.path("dynsec.json")}
	b.start()
	const control = "$CONTROL/dynamic-security/v1"
	ana := b.connect("ana", withID("replies")).Listen(control + "/response")
	spy := b.connect("admin", withID("spy")).Listen("$CONTROL/#", "open/#")
	administers := func(user string) bool {
		err := b.connect(user).Try(message{Topic: control, Payload: `{"commands": [{"command": "listClients"}]}`, QoS: 1})
		if err != nil {
			assert.ErrorIs(t, err, mqtttest.ErrRefused)
			return false
		}
		return assert.Contains(t, ana.Next().Payload, `"ana"`)
	}
	assert.False(t, administers("admin"), "by a rule without a topic")
	assert.False(t, b.connect("admin").Subscribe(control+"/response"))
	assert.False(t, administers("bob"))
	assert.True(t, administers("ana"), "by that plugin's own rules")
	spy.Publish("open/x", "no reply was overheard")
	spy.Expect("no reply was overheard")

	require.True(t, b.ask(spy, `-addRule DEFINE RULE NoWide WITH PRIORITY 1 FOR SubscribeFilter TO TOPIC "$CONTROL/#" IF FILTER HAS WILDCARD THEN DENY`).OK)
	assert.False(t, ana.Subscribe("$CONTROL/dynamic-security/#"))
	require.True(t, b.ask(spy, `-addRule DEFINE RULE NotKept WITH PRIORITY 1 FOR PublishRetained TO TOPIC "$CONTROL/#" DENY`).OK)
	assert.ErrorIs(t, ana.Try(message{Topic: control, Payload: "{}", QoS: 1, Retain: true}), mqtttest.ErrRefused)
	b.awaitLog("rule=NotKept", 1)

	b.add(`DEFINE RULE Named WITH PRIORITY 900 FOR Publish TO TOPIC "$CONTROL/+/v1" IF USER IS "admin" OR USER IS "bob" THEN ALLOW`)
	assert.True(t, administers("admin"), "though the rule without a topic is stronger")
	assert.True(t, administers("bob"))

	b.add(`DEFINE RULE Suspended WITH PRIORITY 0 FOR Publish IF USER IS "ana" OR USER IS "bob" THEN DENY`)
	assert.False(t, administers("ana"))
	assert.False(t, administers("bob"))
}

func TestMosquittoHeldMessageOfABannedSender(t *testing.T) {
	b := newBroker(t, true, true)
	b.start()
	admin := b.connect("admin")
	readers := []*mqtttest.Client{b.connect("admin", withID("r1")).Listen("#"), b.connect("admin", withID("r2")).Listen("#")}
	ana := b.open("ana", "ana-1")
	release := func(id uint16) {
		ana.Send(&packets.Pubrel{PacketID: id})
		mqtttest.Read[*packets.Pubcomp](ana)
	}
	for id, payload := range []string{"released in time", "held"} {
		ana.Send(&packets.Publish{Topic: "secret/x", Payload: []byte(payload), QoS: 2, PacketID: uint16(id + 1), Retain: id == 1})
		require.Zero(t, mqtttest.Read[*packets.Pubrec](ana).ReasonCode)
	}
	release(1)
	require.True(t, b.ask(admin, "-addRule "+noSecretWrites).OK)
	release(2)
	readers[0].Listen("secret/#") // for what is retained
	admin.Send(message{Topic: "open/x", Payload: "end", QoS: 2})
	for _, reader := range readers {
		reader.Expect("released in time", "end")
	}
}
