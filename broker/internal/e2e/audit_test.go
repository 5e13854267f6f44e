//go:build unix

package e2e

import (
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/launch"
	"github.com/topicacl/topicacl/broker/internal/mqtttest"
	"github.com/topicacl/topicacl/internal/program/request"
)

// hostile would change all that probe does, if it were enforced. It allows what the brokers' own ACLs refuse.
const hostile = `
DEFINE RULE NoBob WITH PRIORITY 1 FOR Connect IF USER IS "bob" THEN DENY ELSE ALLOW
DEFINE RULE Secret WITH PRIORITY 1 FOR Publish TO TOPIC "secret/#" ALLOW
DEFINE RULE Part WITH PRIORITY 1 FOR Subscribe TO TOPIC "open/part" ALLOW
DEFINE RULE NoFilters WITH PRIORITY 1 FOR SubscribeFilter TO TOPIC "open/x" DENY
DEFINE RULE Add WITH PRIORITY 1 FOR RuleManagementCreation IF USER IS "admin" THEN ALLOW
`

func (b *broker) audit() {
	b.write("policy.lot", hostile)
	b.options = append(b.options, "audit=true", "record="+b.path("record.jsonl"))
}

// stop ends the broker in good order.
func (b *broker) stop() {
	b.signal(syscall.SIGTERM)
	require.Zero(b.t, b.wait())
}

// recorded returns each line of the record as "user op topic outcome".
func (b *broker) recorded() (lines []string) {
	text := b.read("record.jsonl")
	assert.NotContains(b.t, text, password)
	for r := request.NewReader(strings.NewReader(text)); len(lines) < strings.Count(text, "\n"); {
		e, err := r.ReadEntry()
		require.NoError(b.t, err)
		lines = append(lines, fmt.Sprint(e.User, " ", e.Op, " ", e.Topic, " ", e.Outcome))
	}
	return lines
}

// dynamicSecurityFor returns the lines that give some users their passwords, and all of some topics.
func (b *broker) dynamicSecurityFor(users []string, patterns ...string) []string {
	hash := regexp.MustCompile(`(?m)^ana:\$7\$(.*)\$(.*)\$(.*)`).FindStringSubmatch(b.read("passwords"))
	var clients, acls []string
	for _, name := range users {
		clients = append(clients, fmt.Sprintf(`{"username": %q, "iterations": %s, "salt": %q, "password": %q, "roles": [{"rolename": "r"}]}`, name, hash[1], hash[2], hash[3]))
	}
	for _, pattern := range patterns {
		for _, kind := range []string{"publishClientSend", "publishClientReceive", "subscribePattern", "unsubscribePattern"} {
			acls = append(acls, fmt.Sprintf(`{"acltype": %q, "topic": %q, "allow": true}`, kind, pattern))
		}
	}
	b.write("dynsec.json", fmt.Sprintf(`{"defaultACLAccess": {"unsubscribe": true}, "clients": [%s], "roles": [{"rolename": "r", "acls": [%s]}]}`, strings.Join(clients, ","), strings.Join(acls, ",")))
	return []string{"plugin " + b.bundled("dynamic_security"), "plugin_opt_config_file " + b.path("dynsec.json")}
}

// probe does what topicacl has a say in, and returns all that the clients see of it.
func probe(b *broker) (seen []string) {
	note := func(what string, v ...any) { seen = append(seen, what+" "+fmt.Sprint(v...)) }
	note("wrong password", b.dial("ana", withID("w"), func(o *mqtttest.Options) { o.Password = "wrong" }) == nil)
	stranger, err := mqtttest.Dial(b.t, b.address, b.as("nobody", resume))
	if note("stranger", err == nil); err == nil {
		b.leave(stranger)
	}
	note("anonymous", b.dial("", withID("anon"), func(o *mqtttest.Options) { o.Password = "" }) == nil)
	b.connect("ana", withID("shared"), resume)
	note("takeover", b.dial("bob", withID("shared"), resume) == nil)

	ana, bob := b.connect("ana"), b.connect("bob")
	ana.Send(message{Topic: "open/kept", Payload: "kept", QoS: 1, Retain: true})
	bob.Listen("open/kept").Expect("kept")
	for _, filter := range []string{"open/x", "secret/x", "$share/g/open/+", "open/will"} {
		note("subscribe "+filter, bob.Subscribe(filter))
	}
	bob.Unsubscribe("$share/g/open/+")
	if b.mosquitto {
		b.signal(syscall.SIGHUP)
		b.awaitLog("Reloading config", 1)
	}
	for _, topic := range []string{"secret/x", "open/x"} {
		note("publish "+topic, ana.Try(message{Topic: topic, Payload: topic, QoS: 1}) == nil)
	}
	b.connect("ana", withID("dying"), withWill(message{Topic: "open/will", Payload: "will"})).Drop()
	for got := ""; got != "will"; {
		got = bob.Next().Payload
		note("received", got)
	}
	return seen
}

func TestMosquittoAuditChangesNothing(t *testing.T) {
	t.Parallel()
	passwords := func(b *broker) string { return "password_file " + b.path("passwords") }
	aclFile := func(b *broker) []string {
		b.write("acl", "pattern readwrite open/#\n")
		return []string{passwords(b), "acl_file " + b.path("acl")}
	}
	dynsec := func(b *broker) []string { return b.dynamicSecurityFor([]string{"ana", "bob"}, "open/#") }
	for name, setup := range map[string]struct {
		before, after func(*broker) []string
		secret        string // what the record says of a publish there
	}{
		"nothing":                 {after: func(*broker) []string { return []string{"allow_anonymous true"} }, secret: "passed"},
		"passwords":               {after: func(b *broker) []string { return []string{passwords(b)} }, secret: "passed"},
		"acl_file":                {after: aclFile, secret: "refused"},
		"dynamic security":        {after: dynsec, secret: "refused"},
		"behind dynamic security": {before: dynsec},
		"an old plugin":           {after: func(b *broker) []string { return []string{testPlugin(b, "old")} }, secret: "refused"},
		"another plugin":          {after: func(b *broker) []string { return []string{passwords(b), otherPlugin(b)} }, secret: "passed"},
		"behind another plugin":   {before: func(b *broker) []string { return []string{passwords(b), otherPlugin(b)} }, secret: "passed"},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBroker(t, true, true)
			b.audit()
			var before, after []string
			if setup.before != nil {
				before = setup.before(b)
			} else {
				after = setup.after(b)
			}
			b.secure = slices.Concat(before, after)
			b.start()
			without := probe(b)
			b.stop()

			b.secure = slices.Concat(before, b.pluginLines()[1:], after)
			b.start()
			assert.Equal(t, without, probe(b))
			b.stop()
			b.awaitLog("audit mode: the policy is NOT enforced", 1)
			b.awaitLog("denied op=publish .*topic=open/x .*audit=true", 1)
			record := b.recorded()
			assert.Subset(t, record, []string{"ana publish open/x passed", "ana Connect  passed"})
			if setup.secret != "" {
				assert.Contains(t, record, "ana publish secret/x "+setup.secret)
			}
			assert.Equal(t, slices.Contains(without, "stranger true"), slices.Contains(record, "nobody Connect  passed"))
			assert.Equal(t, setup.secret == "passed", slices.Contains(record, "ana publish secret/x passed"))
		})
	}
}

func TestMosquittoAuditFollowsEachListenersACL(t *testing.T) {
	b := newBroker(t, true, true)
	b.audit()
	b.write("acl", "pattern readwrite open/#\n")
	guarded, aclFile := freeAddress(t), "acl_file "+b.path("acl")
	b.before = []string{"per_listener_settings true"}
	b.after = slices.Concat([]string{launch.Listener(guarded)}, b.pluginLines(), []string{aclFile})
	b.start()
	passes := func(address string) bool {
		return mqtttest.Connect(t, address, b.as("ana")).Try(message{Topic: "secret/x", QoS: 1}) == nil
	}
	assert.True(t, passes(b.address))
	assert.False(t, passes(guarded))

	b.secure = append(b.pluginLines(), aclFile)
	b.command() // writes the configuration
	b.reloadAfter(func() { b.signal(syscall.SIGHUP) })
	assert.False(t, passes(b.address))
}

func TestAuditEnforcesOnlyRuleCommands(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.audit()
		b.start()
		assert.Subset(b.t, probe(b), []string{"takeover true", "subscribe $share/g/open/+ true", "received open/x"})
		const ban = `-addRule DEFINE RULE Ban WITH PRIORITY 0 FOR Connect IF USER IS "ana" THEN DENY`
		ana := b.connect("ana", withID("stays")).Listen("open/x")
		assert.False(b.t, b.ask(ana, ban).OK)
		assert.True(b.t, b.ask(b.connect("admin"), ban).OK)
		ana.Publish("open/x", "still here")
		ana.Expect("still here")
		b.stop()
		assert.Subset(b.t, b.recorded(), []string{"admin RuleManagementCreation  passed", "ana publish open/will passed", "bob receive open/kept passed", "bob subscribe open/x passed"})
	})
}

func TestMosquittoAuditTakesNoCommandFromAnUnprovenName(t *testing.T) {
	b := newBroker(t, true, true)
	b.audit()
	b.secure = slices.Concat(b.pluginLines()[1:], []string{"allow_anonymous true"})
	b.start()
	command, _ := b.topics()
	assert.ErrorIs(t, b.connect("admin").Try(message{Topic: command, Payload: "-addRule DEFINE RULE A WITH PRIORITY 1 FOR Publish ALLOW", QoS: 1}), mqtttest.ErrRefused)
}

func TestRecordWhileEnforcing(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.options = append(b.options, "record="+b.path("record.jsonl"))
		b.start()
		assert.Error(b.t, b.dial("adder", withWill(message{Topic: "open/forged"}), func(o *mqtttest.Options) { o.Password = "wrong" }))
		bob := b.connect("bob").Listen("#")
		for range 3 {
			bob.Publish("secret/x", "no")
			bob.Publish("open/x", "yes")
			bob.Expect("yes")
		}
		b.stop()
		assert.ElementsMatch(b.t, []string{
			"bob Connect  passed", "bob subscribe # partly", "bob publish secret/x refused", "bob publish open/x passed", "bob receive open/x passed",
		}, b.recorded())
	})
}

// TestRollout follows docs/rollout.md.
func TestRollout(t *testing.T) {
	t.Parallel()
	t.Run("no ACL", func(t *testing.T) { rollOut(newBroker(t, true, true), false) })
	t.Run("dynamic security", func(t *testing.T) { rollOut(newBroker(t, true, true), true) })
}

func rollOut(b *broker, dynsec bool) {
	t := b.t
	devices := []string{"dev-1", "dev-2", "dev-3"}
	users, hash := append([]string{"backend", "dev-new"}, devices...), regexp.MustCompile(`(?m)^ana(:.*\n)`).FindStringSubmatch(b.read("passwords"))[1]
	b.write("passwords", strings.Join(append(users, "ana"), hash)+hash)
	theirs := []string{"password_file " + b.path("passwords")}
	if dynsec {
		theirs = b.dynamicSecurityFor(users, "devices/#")
	}
	page := pageOf(t, "rollout.md")
	configure := func(block int) {
		b.secure = slices.Concat(b.pluginLines()[1:2], strings.Split(strings.ReplaceAll(page.conf[block], "/var/lib/mosquitto", b.dir), "\n")[1:], theirs)
		b.start()
	}
	work := func(devices ...string) {
		backend := b.connect("backend").Listen("devices/+/telemetry")
		for _, name := range devices {
			device := b.connect(name).Listen("devices/" + name + "/commands/#")
			device.Send(message{Topic: "devices/" + name + "/telemetry", Payload: name, QoS: 1})
			backend.Expect(name)
			if name != "dev-new" {
				backend.Send(message{Topic: "devices/" + name + "/commands/reboot", Payload: "now", QoS: 1})
				device.Expect("now")
			}
		}
	}
	sends := func(user, topic string) bool { return b.connect(user).Try(message{Topic: topic, QoS: 1}) == nil }

	configure(0)
	if dynsec {
		snoop := b.connect("dev-1", withID("snoop"))
		require.False(t, snoop.Subscribe("#"))
		require.False(t, sends("dev-1", "secret"))
	}
	work(devices...)
	b.stop()
	page.run(b, 0)

	configure(1)
	work(devices...)
	assert.Zero(t, b.logged("denied"))
	b.stop()
	page.run(b, 1)

	configure(2)
	work(append(devices, "dev-new")...)
	assert.Zero(t, b.logged("denied"))
	assert.False(t, sends("dev-1", "devices/dev-2/telemetry"))
	assert.False(t, sends("dev-1", "secret"))
	assert.False(t, b.connect("dev-1").Subscribe("devices/dev-2/commands/#"))
}

// A manualPage is the blocks of a page: those for mosquitto.conf, and those for the shell.
type manualPage struct{ conf, shell []string }

func pageOf(t *testing.T, name string) (p manualPage) {
	t.Helper()
	text := (&broker{t: t, dir: "../../../docs"}).read(name)
	for _, block := range regexp.MustCompile("(?s)```(\\w*)\n(.*?)```").FindAllStringSubmatch(text, -1) {
		if kind := block[1]; kind == "text" {
			p.conf = append(p.conf, block[2])
		} else if kind == "sh" {
			p.shell = append(p.shell, block[2])
		}
	}
	return p
}

func (p manualPage) run(b *broker, block int) {
	out, err := exec.Command("go", "build", "-o", b.path("aclctl"), "github.com/topicacl/topicacl/cmd/aclctl").CombinedOutput()
	require.NoError(b.t, err, string(out))
	out, err = exec.Command("sh", "-ec", "PATH="+b.dir+":$PATH\n"+strings.ReplaceAll(p.shell[block], "/var/lib/mosquitto", b.dir)).CombinedOutput()
	require.NoError(b.t, err, string(out))
}
