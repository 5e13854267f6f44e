//go:build unix

package e2e

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/launch"
	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

// tool runs one of Mosquitto's commands, and returns its output.
func tool(t *testing.T, name string, args ...string) string {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil {
		need(t, launch.Missing(name))
	}
	ctx, cancel := context.WithTimeout(t.Context(), mqtttest.Patience)
	defer cancel()
	out, _ := exec.CommandContext(ctx, name, args...).CombinedOutput() // The output tells more than the code.
	return string(out)
}

func TestCommandLineClients(t *testing.T) {
	everywhere(t, func(b *broker) {
		require.Empty(b.t, tool(b.t, "mosquitto_passwd", "-b", b.path("passwords"), "ana", password))
		b.start()
		host, port, _ := net.SplitHostPort(b.address)
		version := map[bool]string{false: "311", true: "5"}[b.v5]
		run := func(name, user string, args ...string) string {
			return tool(b.t, name, append([]string{"-h", host, "-p", port, "-V", version, "-u", user, "-P", password}, args...)...)
		}
		assert.Empty(b.t, run("mosquitto_pub", "ana", "-t", "secret/x", "-m", "from ana", "-r", "-q", "2"))
		assert.Empty(b.t, run("mosquitto_pub", "bob", "-t", "secret/x", "-m", "from bob", "-r"))
		b.awaitLog("denied op=publish .* user=bob", 1)
		assert.Equal(b.t, "from ana\n", run("mosquitto_sub", "ana", "-t", "secret/#", "-C", "1"))
		assert.Contains(b.t, run("mosquitto_sub", "bob", "-t", "secret/#", "-C", "1"), "All subscription requests were denied")
		assert.Regexp(b.t, "(?i)not authori[sz]ed", run("mosquitto_sub", "eve", "-t", "open/#", "-C", "1"))

		command, replies := b.topics()
		assert.JSONEq(b.t, `{"ok": true, "command": "removeRule", "rule": "SecretRead"}`,
			run("mosquitto_rr", "remover", "-t", command, "-e", replies, "-m", "-removeRule SecretRead"))
	})
}

// otherPlugin builds testdata/other.c, and returns the line that loads it.
func otherPlugin(b *broker) string { return testPlugin(b, "other") }

func testPlugin(b *broker, name string) string {
	b.pluginLines() // This skips the test if there is no compiler.
	out, err := exec.Command("cc", "-shared", "-fPIC", "-o", b.path(name+".so"), "testdata/"+name+".c").CombinedOutput()
	require.NoError(b.t, err, string(out))
	return "plugin " + b.path(name+".so")
}

func TestMosquittoSignals(t *testing.T) {
	b := newBroker(t, true, true)
	b.watch()
	b.after = []string{otherPlugin(b)}
	b.start()
	bob := b.connect("bob").Listen("open/#")
	for range 200 {
		for _, s := range []syscall.Signal{syscall.SIGHUP, syscall.SIGUSR1, syscall.SIGPIPE} {
			b.signal(s)
		}
		bob.Publish("open/x", "still here")
		bob.Expect("still here")
	}
	b.awaitLog("other: reloaded with SA_ONSTACK on 5 handlers", 1)

	if runtime.GOOS == "linux" {
		const handled = 1<<(syscall.SIGHUP-1) | 1<<(syscall.SIGINT-1) | 1<<(syscall.SIGTERM-1) | 1<<(syscall.SIGUSR1-1) | 1<<(syscall.SIGUSR2-1)
		masks := threadStatus(t, b.process.Process.Pid, "SigBlk")
		delete(masks, b.process.Process.Pid)
		require.NotEmpty(t, masks)
		for thread, text := range masks {
			mask, err := strconv.ParseUint(text, 16, 64)
			require.NoError(t, err)
			assert.EqualValues(t, handled, mask&handled, "Go's thread %d blocks the broker's signals", thread)
		}
	}
	b.signal(syscall.SIGINT)
	assert.Zero(t, b.wait())
}

// threadStatus returns the first value of a field of /proc/PID/task/*/status.
func threadStatus(t *testing.T, pid int, field string) map[int]string {
	t.Helper()
	dirs, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*", pid))
	require.NoError(t, err)
	values := map[int]string{}
	for _, dir := range dirs {
		status, err := os.ReadFile(dir + "/status")
		require.NoError(t, err)
		thread, _ := strconv.Atoi(filepath.Base(dir))
		values[thread] = string(regexp.MustCompile(field + `:\s+(\S+)`).FindSubmatch(status)[1])
	}
	return values
}

func TestMosquittoAsADaemonWithoutPrivileges(t *testing.T) {
	b := newBroker(t, true, true)
	account, err := user.Current()
	require.NoError(t, err)
	if os.Geteuid() == 0 {
		account, err = user.Lookup("nobody")
		require.NoError(t, err)
	}
	uid, _ := strconv.Atoi(account.Uid)
	for _, name := range []string{".", "policy.lot"} {
		require.NoError(t, os.Chown(b.path(name), uid, -1))
	}
	b.watch()
	b.before = []string{"user " + account.Username, "pid_file " + b.path("pid"), "log_dest file " + b.path("log")}
	b.args = []string{"-d"}
	b.launch()
	require.Zero(t, b.wait())
	var pid int
	eventually(t, "the daemon has a pid", func() bool {
		data, _ := os.ReadFile(b.path("pid"))
		pid, _ = strconv.Atoi(string(data))
		return pid > 0
	})
	stopped := false
	t.Cleanup(func() {
		if !stopped {
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
	})
	awaitLog := func(text string, times int) {
		eventually(t, "the log has "+text, func() bool {
			data, _ := os.ReadFile(b.path("log"))
			return strings.Count(string(data), text) >= times
		})
	}
	awaitLog("running", 1)
	if runtime.GOOS == "linux" {
		for _, id := range threadStatus(t, pid, "Uid") {
			assert.Equal(t, account.Uid, id)
		}
	}

	admin, bob := b.connect("admin"), b.connect("bob")
	assert.True(t, b.ask(admin, "-addRule "+extra).OK)
	assert.True(t, bob.Subscribe("extra/x"))
	b.write("users.json", bobIsAdded)
	awaitLog("policy loaded", 2)
	assert.True(t, bob.Subscribe("secret/x"))

	require.NoError(t, os.Chmod(b.dir, 0o555))
	assert.Contains(t, b.ask(admin, "-removeRule Extra").Error, "permission denied")
	require.NoError(t, os.Chmod(b.dir, 0o755))

	require.NoError(t, syscall.Kill(pid, syscall.SIGTERM))
	eventually(t, "the daemon has cleaned up", func() bool {
		_, err := os.Stat(b.path("pid"))
		return err != nil
	})
	stopped = true
}

// The other plugin admits "alias-NAME" by itself and renames it to NAME, so topicacl is asked
// about the connection under another name.
func TestMosquittoClientRenamedElsewhere(t *testing.T) {
	b := newBroker(t, true, true)
	b.after = []string{otherPlugin(b)}
	b.start()
	_ = b.dial("alias-eve") // The refusal may overtake the CONNACK.
	b.awaitLog(`alias-eve-1 .*administrative action`, 1)
	b.connect("alias-ana", resume)
	ana := b.connect("alias-ana", resume)
	assert.True(t, ana.Subscribe("secret/x"))
	ana.Publish("open/rename", "bob")
	assert.False(t, ana.Subscribe("secret/y"))
}

func TestMosquittoDoesNotStartBehindAnotherPlugin(t *testing.T) {
	b := newBroker(t, true, true)
	b.before = []string{"plugin " + b.bundled("dynamic_security"), "plugin_opt_config_file " + b.path("dynsec.json")}
	b.write("dynsec.json", "{}")
	b.refusesToStart("mosquitto.conf:1: this plugin would answer before topicacl")
}

func TestMosquittoSaysWhyNoUserNameIsTaken(t *testing.T) {
	b := newBroker(t, true, true)
	b.secure = slices.Concat(b.pluginLines()[1:], []string{"allow_anonymous true"})
	b.start()
	assert.ErrorIs(t, b.dial("ana"), mqtttest.ErrRefused)
	b.awaitLog("denied op=connect client=ana-1 .*no-password_file", 1)
	mqtttest.Connect(t, b.address, mqtttest.Options{ID: "anonymous"}).Listen("open/x")
}

func TestMosquittoPerListenerSettings(t *testing.T) {
	b := newBroker(t, true, true)
	same, different := freeAddress(t), freeAddress(t)
	b.before = []string{"per_listener_settings true"}
	b.write("other.lot", extra)
	other := *b
	other.options = []string{"policy=" + b.path("other.lot")}
	b.after = slices.Concat([]string{launch.Listener(same)}, b.pluginLines(), []string{launch.Listener(different)}, other.pluginLines())
	b.start()

	bob, outsider := mqtttest.Connect(t, same, b.as("bob")), mqtttest.Connect(t, different, b.as("ana"))
	assert.False(t, bob.Subscribe("extra/x"))
	b.awaitLog("denied op=subscribe client=bob-1", 1) // without tick events
	assert.True(t, b.ask(b.connect("admin"), "-addRule "+extra).OK)
	assert.True(t, bob.Subscribe("extra/x"))
	assert.True(t, outsider.Subscribe("extra/x"))
	assert.False(t, outsider.Subscribe("open/x"))
	assert.ErrorIs(t, b.dial("admin", withID("ana-1")), mqtttest.ErrRefused)
	idle := b.open("bob", "idle")
	assert.True(t, b.ask(b.connect("admin"), "-addRule "+noBob).OK)
	expectClosed(t, idle)
	b.signal(syscall.SIGTERM)
	assert.Zero(t, b.wait())
}

func TestMosquittoRefusesAnACLFile(t *testing.T) {
	b := newBroker(t, true, true)
	b.write("acl", "user bob\ntopic deny open/x\n")
	aclFile := "acl_file " + b.path("acl")
	b.before = []string{aclFile}
	b.refusesToStart("aclctl import mosquitto")

	b.before = nil
	b.start()
	b.write("mosquitto.conf", aclFile+"\n"+b.read("mosquitto.conf"))
	b.signal(syscall.SIGHUP)
	assert.Positive(t, b.wait())
	assert.Contains(t, b.log.String(), "mosquitto.conf:1: an ACL file and topicacl")
}

// For a retained message Mosquitto also asks about its sender, through a made-up client
// whose address is the same each time.
func TestMosquittoRetainedSource(t *testing.T) {
	b := newBroker(t, true, true)
	b.before = []string{"check_retain_source true"}
	b.start()
	for _, name := range []string{"ana", "bob"} {
		b.connect(name).Send(message{Topic: "open/" + name, Payload: name, QoS: 1, Retain: true})
	}
	b.add(notAna)
	admin := b.connect("admin").Listen("open/#")
	admin.Publish("open/x", "end")
	admin.Expect("bob", "end")
}

func TestMosquittoLogsToTopics(t *testing.T) {
	b := newBroker(t, true, true)
	b.before = []string{"log_dest stderr", "log_dest topic"}
	b.write("policy.lot", b.read("policy.lot")+`DEFINE RULE Notices WITH PRIORITY 1 FOR SubscribeSys TO TOPIC "$SYS/broker/log/N" ALLOW`)
	b.start()
	bob, admin := b.connect("bob").Listen("$SYS/broker/log/#"), b.connect("admin").Listen("$SYS/broker/log/W")
	for _, topic := range []string{"secret/x", "secret/y"} {
		bob.Publish(topic, "denied")
		assert.Contains(t, admin.Next().Payload, "topic="+topic, "withholding a warning from bob causes no other")
	}
}

// A bridge that connects to us is a client like any other. Mosquitto does not ask about
// the ones that it makes itself.
func TestMosquittoBridges(t *testing.T) {
	remote := newBroker(t, true, true)
	remote.start()
	local := *remote
	local.address = freeAddress(t)
	local.after = []string{
		"connection up", "address " + remote.address, "remote_username bob", "remote_password " + password,
		"notifications false", "topic # out 0", "topic open/in in 0", "local_username eve",
	}
	local.start()
	remote.awaitLog("New bridge connected", 1)
	there, here := remote.connect("admin").Listen("#"), local.connect("admin")
	here.Publish("secret/x", "secret")
	here.Publish("open/x", "open")
	there.Expect("open")
	remote.awaitLog("denied op=publish .* user=bob topic=secret/x", 1)

	here.Listen("open/in")
	there.Publish("open/in", "comes in, though eve is banned here")
	here.Expect("comes in, though eve is banned here")
	assert.Zero(t, local.logged("denied|another ACL"))
}

func TestMosquittoRestoredSessions(t *testing.T) {
	b := newBroker(t, true, true)
	b.before = []string{"persistence true", "persistence_location " + b.dir + "/"}
	b.start()
	queueForAna(b)
	b.signal(syscall.SIGTERM)
	require.Zero(t, b.wait())

	b.write("policy.lot", b.read("policy.lot")+noSecretReads)
	b.start()
	admin := b.connect("admin")
	admin.Send(message{Topic: "secret/x", Payload: "after the restart", QoS: 1})
	admin.Send(message{Topic: "open/x", Payload: "end", QoS: 1})
	b.connect("ana", resume).Expect("queued open", "end")
}

func TestMosquittoRemembersOwnersFiltersAndSendersAcrossARestart(t *testing.T) {
	for _, retainSource := range []string{"", "check_retain_source true"} {
		t.Run(retainSource, func(t *testing.T) {
			b := newBroker(t, true, true)
			b.before = []string{"persistence true", "persistence_location " + b.dir, retainSource}
			b.startWith(`
				DEFINE RULE Near WITH PRIORITY 1 FOR Connect IF NOT ADDRESS IN "127.0.0.0/8" THEN DENY
				DEFINE RULE LocalWrite WITH PRIORITY 1 FOR Publish TO TOPIC "local/#" IF ADDRESS IN "127.0.0.1" THEN ALLOW
				DEFINE RULE LocalRead WITH PRIORITY 1 FOR Subscribe TO TOPIC "local/#" IF ADDRESS IN "127.0.0.1" THEN ALLOW`)
			b.leave(b.connect("bob", resume).Listen("local/live", "open/+/chat"))
			b.leave(b.connect("bob", withID("moves"), resume).Listen("local/live", "open/end"))
			for _, name := range []string{"ana", "adder"} {
				b.connect(name).Send(message{Topic: "local/kept/" + name, Payload: name, QoS: 1, Retain: true})
			}
			for range 2 {
				b.connect("admin") // Until it serves, Mosquitto can miss the signal.
				b.signal(syscall.SIGTERM)
				require.Zero(t, b.wait())
				b.start()
			}
			assert.ErrorIs(t, b.dial("ana", withID("bob-1")), mqtttest.ErrRefused)

			admin := b.connect("admin")
			require.True(t, b.ask(admin, "-addRule "+notAna).OK)
			require.True(t, b.ask(admin, "-addRule "+nameTheRoom).OK)
			b.awaitLog(`denied op=subscribe client=bob-1 .* rule=NameTheRoom`, 1)
			for _, topic := range []string{"open/room/chat", "local/live", "open/end"} {
				admin.Send(message{Topic: topic, Payload: topic, QoS: 1})
			}
			b.connect("bob", resume).Expect("local/live")
			if runtime.GOOS == "linux" {
				b.connect("bob", withID("moves"), resume, from("127.0.0.2")).Expect("open/end")
			}
			admin.Listen("local/kept/+").Publish("local/kept/end", "end")
			admin.Expect("adder", "end")
		})
	}
}

func TestMosquittoLogsItsVersionFirst(t *testing.T) {
	b := newBroker(t, true, true)
	b.start()
	assert.Regexp(t, `^topicacl: msg=starting version=(v\d|devel)`, regexp.MustCompile(`topicacl: .*`).FindString(b.log.String()))
}
