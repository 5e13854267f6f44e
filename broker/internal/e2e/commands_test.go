//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
	"github.com/topicacl/topicacl/decide"
)

type reply struct {
	OK                   bool
	Command, Rule, Error string
}

func (b *broker) topics() (command, reply string) {
	if b.mosquitto {
		return "$CONTROL/topicacl/v1", "$CONTROL/topicacl/v1/response"
	}
	return "$SYS/Coreflux/Command", "$SYS/Coreflux/Command/Output"
}

func (b *broker) ask(c *mqtttest.Client, command string) reply {
	b.t.Helper()
	topic, _ := b.topics()
	c.Send(message{Topic: topic, Payload: command, QoS: 1})
	return b.reply(c)
}

func (b *broker) reply(c *mqtttest.Client) (r reply) {
	b.t.Helper()
	_, topic := b.topics()
	m := c.Next()
	require.Equal(b.t, topic, m.Topic)
	require.NoError(b.t, json.Unmarshal([]byte(m.Payload), &r))
	return r
}

const extra = "DEFINE RULE Extra WITH PRIORITY 1 FOR Subscribe TO TOPIC \"extra/#\"\n    ALLOW"

func TestAddAndRemoveRule(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.start()
		original := b.read("policy.lot")
		adder, remover, bob := b.connect("adder"), b.connect("remover"), b.connect("bob")
		assert.Equal(b.t, reply{OK: true, Command: "addRule", Rule: "Extra"}, b.ask(adder, "-addRule "+extra))
		assert.Equal(b.t, original+"\n"+extra+"\n", b.read("policy.lot"))
		assert.True(b.t, bob.Subscribe("extra/x"))
		b.awaitLog(`policy changed.* user=adder command=addRule rule=Extra`, 1)

		assert.Equal(b.t, reply{OK: true, Command: "removeRule", Rule: "Extra"}, b.ask(remover, "-removeRule Extra\n"))
		assert.Equal(b.t, original, b.read("policy.lot"))
		assert.False(b.t, bob.Subscribe("extra/y"))

		const replacement = `DEFINE RULE OpenRead WITH PRIORITY 100 FOR Subscribe TO TOPIC "open/#" DENY`
		assert.True(b.t, b.ask(b.connect("admin"), "-addRule\n"+replacement).OK)
		assert.Equal(b.t, strings.Replace(original, strings.Replace(replacement, "DENY", "ALLOW", 1), replacement, 1), b.read("policy.lot"))
		assert.False(b.t, bob.Subscribe("open/x"))
	})
}

func TestRefusedCommands(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.start()
		original := b.read("policy.lot")
		for i, test := range []struct{ user, command, want string }{
			{"bob", "-addRule " + extra, "not authorized for RuleManagementCreation"},
			{"bob", "-addRule nonsense", "not authorized for RuleManagementCreation"},
			{"bob", "-removeRule Absent", "not authorized for RuleManagementRemove"},
			{"remover", "-addRule " + extra, "not authorized for RuleManagementCreation"},
			{"adder", "-removeRule OpenRead", "not authorized for RuleManagementRemove"},
			{"adder", "-addRule DEFINE RULE SecretRead WITH PRIORITY 1 FOR Subscribe ALLOW", "not authorized for RuleManagementRemove"},
			{"admin", "-addRule DEFINE RULE X WITH PRIORITY 1 FOR Subscrybe ALLOW", "rule:1:35: "},
			{"admin", "-addRule " + extra + "\nDEFINE RULE Add WITH PRIORITY 1 FOR Publish ALLOW", "exactly one"},
			{"admin", "-addRule " + extra + "\nDEFINE ACTION Run", "not a rule"},
			{"admin", "-addRule", "exactly one"},
			{"admin", "-removeRule Absent", "no such rule"},
			{"admin", "-removeRule", "takes the name"},
			{"admin", "-addUser x", "unknown command"},
			{"admin", "", "unknown command"},
			{"admin", "-addRule " + extra + strings.Repeat(" ", 1<<20), "longer than"},
		} {
			r := b.ask(b.connect(test.user, withID(fmt.Sprint("c", i))), test.command)
			assert.False(b.t, r.OK, i)
			assert.Contains(b.t, r.Error, test.want, i)
		}
		assert.Equal(b.t, original, b.read("policy.lot"))
		b.awaitLog(`denied op=command client=c0 user=bob`, 1)
	})
}

func TestCommandsAndRepliesArePrivate(t *testing.T) {
	everywhere(t, func(b *broker) {
		b.start()
		command, replies := b.topics()
		root, _, _ := strings.Cut(command, "/")
		under := command[:strings.LastIndex(command, "/")] + "/#"
		spy := b.connect("admin", withID("spy")).Listen("#", under, command, replies, "$share/g/"+under)
		sender := b.connect("adder").Listen(replies)
		assert.False(b.t, b.connect("bob").Subscribe(replies))
		assert.False(b.t, sender.Subscribe(root+"/#"))

		for qos := range byte(3) {
			rule := fmt.Sprint("Rule", qos)
			sender.Send(message{Topic: command, Payload: "-addRule " + strings.Replace(extra, "Extra", rule, 1), QoS: qos, Retain: true})
			assert.Equal(b.t, reply{OK: true, Command: "addRule", Rule: rule}, b.reply(sender))
		}
		spy.Publish(replies, `{"ok":true,"rule":"forged"}`)

		// A will is not a command, and does not reach subscribers either.
		for i, topic := range []string{command, replies} {
			c, err := mqtttest.Dial(b.t, b.address, b.as("admin", withID(fmt.Sprint("will", i)),
				withWill(message{Topic: topic, Payload: "-removeRule Rule0", Retain: true})))
			assert.Equal(b.t, b.older(2_00_16), err == nil, err)
			c.Drop()
			if err == nil {
				b.awaitLog(fmt.Sprintf("Client will%d closed", i), 1)
			}
		}
		spy.Listen(under).Publish("open/x", "end") // Subscribing again would bring what was retained.
		spy.Expect("end")
		assert.Equal(b.t, "Absent", b.ask(sender, "-addRule "+strings.Replace(extra, "Extra", "Absent", 1)).Rule)
		assert.Contains(b.t, b.read("policy.lot"), "Rule0")
	})
}

func TestCommandThroughAnAlias(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.start()
		command, _ := b.topics()
		spy, admin := b.connect("admin", withID("spy")).Listen("#"), b.connect("admin")
		admin.Send(message{Topic: "open/x", Alias: 1, Payload: "start"})
		admin.Send(message{Topic: command, Alias: 1, Payload: "-addRule " + extra})
		assert.True(b.t, b.reply(admin).OK)
		admin.Send(message{Alias: 1, Payload: "-removeRule Extra"})
		assert.True(b.t, b.reply(admin).OK)
		admin.Publish("open/x", "end")
		spy.Expect("start", "end")
	})
}

func TestCommandThatCannotBeSaved(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.start()
		admin, bob := b.connect("admin"), b.connect("bob")
		require.NoError(b.t, os.Chmod(b.path("policy.lot"), 0o444))
		assert.Regexp(b.t, "cannot save the policy: .*read-only", b.ask(admin, "-addRule "+extra).Error)
		require.NoError(b.t, os.Remove(b.path("policy.lot")))
		assert.Contains(b.t, b.ask(admin, "-addRule "+extra).Error, "no such file")
		assert.False(b.t, bob.Subscribe("extra/x"))
	})
}

func TestCommandDoesNotUndoAnEditOnDisk(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.start()
		admin := b.connect("admin")
		edited := b.read("policy.lot") + noSecretReads + "\n"
		b.write("policy.lot", edited)
		assert.Contains(b.t, b.ask(admin, "-addRule "+extra).Error, "changed on disk")
		assert.Equal(b.t, edited, b.read("policy.lot"))

		b.reloadAfter(func() { b.signal(syscall.SIGHUP) })
		assert.True(b.t, b.ask(admin, "-addRule "+extra).OK)
		b.reloadAfter(func() { b.signal(syscall.SIGHUP) })
		assert.True(b.t, admin.Subscribe("extra/x"))
		assert.Equal(b.t, edited+"\n"+extra+"\n", b.read("policy.lot"))
	})
}

func TestKillDuringCommands(t *testing.T) {
	onBoth(t, func(b *broker) {
		command, _ := b.topics()
		for round := range 6 {
			b.start()
			admin := b.connect("admin")
			name := func(i int) string { return fmt.Sprintf("Round%dRule%d", round, i) }
			for i := range 40 {
				admin.Publish(command, "-addRule "+strings.Replace(extra, "Extra", name(i), 1))
			}
			require.True(b.t, b.reply(admin).OK)
			time.Sleep(time.Duration(round) * 700 * time.Microsecond)
			b.signal(syscall.SIGKILL)
			b.wait()

			engine := decide.New()
			require.NoError(b.t, engine.LoadFile(b.path("policy.lot")))
			assert.True(b.t, engine.HasRule("Remove") && engine.HasRule(name(0)), "what was acknowledged is saved")
		}
	})
}
