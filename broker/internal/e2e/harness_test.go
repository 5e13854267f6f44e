//go:build unix

package e2e

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/aclbroker"
	"github.com/topicacl/topicacl/broker/internal/launch"
	"github.com/topicacl/topicacl/broker/internal/mqtttest"
	"github.com/topicacl/topicacl/broker/internal/passwd"
)

// With this variable set, the test binary is aclbroker. So -race covers the broker too.
const beBroker = "E2E_BE_ACLBROKER"

var pluginDir string

var buildPlugin = sync.OnceValues(func() (string, error) { return launch.BuildPlugin(pluginDir) })

func TestMain(m *testing.M) {
	if os.Getenv(beBroker) != "" {
		os.Exit(aclbroker.Main())
	}
	var err error
	pluginDir, err = os.MkdirTemp("", "topicacl")
	// The tests mostly wait, so more of them than there are cores can run at once.
	if err = errors.Join(err, os.Chmod(pluginDir, 0o755), flag.Set("test.parallel", "8")); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	code := m.Run()
	_ = os.RemoveAll(pluginDir)
	os.Exit(code)
}

// need skips the test for want of Mosquitto, except in CI.
func need(t *testing.T, err error) {
	t.Helper()
	if errors.Is(err, launch.ErrMissing) && os.Getenv("CI") != "true" {
		t.Skip(err)
	}
	require.NoError(t, err)
}

type message = mqtttest.Message

// A broker is one process with its files. Set it up, then call start.
type broker struct {
	t         *testing.T
	mosquitto bool // or else aclbroker
	v5        bool // the protocol of its clients

	dir, address string
	options      []string // "name=value", with names as aclbroker's flags have them
	before       []string // lines of mosquitto.conf, before and after the plugin's
	after        []string
	secure       []string // if set, in place of pluginLines
	args         []string

	process *exec.Cmd
	exited  chan struct{}
	log     *mqtttest.Log
}

const password = "correct horse"

func newBroker(t *testing.T, mosquitto, v5 bool) *broker {
	t.Helper()
	t.Parallel()
	// Unlike t.TempDir, this can be opened to a broker that has dropped its privileges.
	dir, err := os.MkdirTemp("", "topicacl")
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, os.RemoveAll(dir)) })
	b := &broker{t: t, mosquitto: mosquitto, v5: v5, dir: dir, address: freeAddress(t)}
	var passwords []byte
	for _, name := range []string{"admin", "adder", "remover", "ana", "bob", "eve"} {
		passwords, err = passwd.Set("passwords", passwords, name, password, 1)
		require.NoError(t, err)
	}
	b.write("passwords", string(passwords))
	for _, name := range []string{"policy.lot", "users.json"} {
		data, err := os.ReadFile(filepath.Join("testdata", name))
		require.NoError(t, err)
		b.write(name, string(data))
	}
	b.options = []string{"policy=" + b.path("policy.lot"), "users=" + b.path("users.json"), "watch=false"}
	return b
}

var addressesGiven sync.Map

func freeAddress(t *testing.T) string {
	t.Helper()
	for {
		address, err := launch.FreeAddress()
		require.NoError(t, err)
		if _, given := addressesGiven.LoadOrStore(address, true); !given {
			return address
		}
	}
}

// everywhere runs a test for both brokers and both protocols.
func everywhere(t *testing.T, test func(*broker)) {
	t.Helper()
	t.Parallel()
	subtests(t, false, "3.1.1", test)
	subtests(t, true, "5", test)
}

// onBoth runs a test for both brokers, with MQTT 5.
func onBoth(t *testing.T, test func(*broker)) {
	t.Helper()
	t.Parallel()
	subtests(t, true, "5", test)
}

func subtests(t *testing.T, v5 bool, version string, test func(*broker)) {
	t.Helper()
	t.Run("mochi,"+version, func(t *testing.T) { test(newBroker(t, false, v5)) })
	t.Run("mosquitto,"+version, func(t *testing.T) { test(newBroker(t, true, v5)) })
}

func (b *broker) path(name string) string { return filepath.Join(b.dir, name) }

func (b *broker) write(name, text string) {
	require.NoError(b.t, os.WriteFile(b.path(name), []byte(text), 0o644))
}

func (b *broker) read(name string) string {
	data, err := os.ReadFile(b.path(name))
	require.NoError(b.t, err)
	return string(data)
}

func (b *broker) watch() { b.options[2] = "watch=true" }

func (b *broker) allowTakeover() { b.options = append(b.options, "allow-takeover=true") }

// pluginLines returns the part of mosquitto.conf that secures a listener.
func (b *broker) pluginLines() []string {
	plugin, err := buildPlugin()
	need(b.t, err)
	lines := []string{"password_file " + b.path("passwords"), "plugin " + plugin}
	for _, option := range b.options {
		name, value, _ := strings.Cut(option, "=")
		lines = append(lines, "plugin_opt_"+strings.ReplaceAll(name, "-", "_")+" "+value)
	}
	return lines
}

// mosquittoVersion is a number like 2_00_11.
var mosquittoVersion = sync.OnceValues(func() (int, error) {
	path, err := launch.Mosquitto()
	if err != nil {
		return 0, err
	}
	out, _ := exec.Command(path, "-h").Output() // Its exit code varies.
	var major, minor, patch int
	_, err = fmt.Sscanf(string(out), "mosquitto version %d.%d.%d", &major, &minor, &patch)
	return major*1_00_00 + minor*1_00 + patch, err
})

// older reports whether the broker is a Mosquitto older than this version.
func (b *broker) older(version int) bool {
	if !b.mosquitto {
		return false
	}
	have, err := mosquittoVersion()
	need(b.t, err)
	return have < version
}

// bundled returns the path of one of Mosquitto's own plugins.
func (b *broker) bundled(name string) string {
	path, err := launch.Mosquitto()
	need(b.t, err)
	path, err = launch.Bundled(path, name)
	need(b.t, err)
	return path
}

func (b *broker) command() *exec.Cmd {
	if !b.mosquitto {
		args := append([]string{"--listen", b.address, "--passwords", b.path("passwords")}, b.args...)
		for _, option := range b.options {
			args = append(args, "--"+option)
		}
		return aclbrokerCommand(b.t, args...)
	}
	path, err := launch.Mosquitto()
	need(b.t, err)
	lines := b.before
	if all := strings.Join(lines, "\n"); !strings.Contains(all, "user ") {
		me, err := user.Current()
		require.NoError(b.t, err)
		lines = append(lines, "user "+me.Username)
	}
	secure := b.secure
	if secure == nil {
		secure = b.pluginLines()
	}
	lines = slices.Concat(lines, []string{launch.Listener(b.address), "set_tcp_nodelay true"}, secure)
	b.write("mosquitto.conf", strings.Join(append(lines, b.after...), "\n")+"\n")
	return exec.Command(path, append([]string{"-c", b.path("mosquitto.conf")}, b.args...)...)
}

func aclbrokerCommand(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	self, err := os.Executable()
	require.NoError(t, err)
	cmd := exec.Command(self, args...)
	cmd.Env = append(os.Environ(), beBroker+"=1", "GORACE=atexit_sleep_ms=0")
	return cmd
}

func (b *broker) launch() {
	cmd, exited, log := b.command(), make(chan struct{}), new(mqtttest.Log)
	b.process, b.exited, b.log = cmd, exited, log
	cmd.Stdout, cmd.Stderr = log, log
	require.NoError(b.t, cmd.Start())
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	b.t.Cleanup(func() {
		_ = cmd.Process.Kill()
		<-exited
		assert.NotContains(b.t, log.String(), "DATA RACE")
		if b.t.Failed() {
			b.t.Logf("the broker's log:\n%s", log)
		}
	})
}

func (b *broker) start() {
	b.launch()
	b.awaitLog(`mochi mqtt server started|mosquitto version \S+ running`, 1)
}

// refusesToStart requires that the broker exits with an error, and has logged why.
func (b *broker) refusesToStart(why string) {
	b.t.Helper()
	b.launch()
	assert.Positive(b.t, b.wait())
	assert.Contains(b.t, b.log.String(), why)
	assert.NotContains(b.t, b.log.String(), "panic")
}

// wait returns the exit code.
func (b *broker) wait() int {
	select {
	case <-b.exited:
	case <-time.After(mqtttest.Patience):
		require.FailNow(b.t, "the broker is still running")
	}
	return b.process.ProcessState.ExitCode()
}

func (b *broker) signal(s syscall.Signal) { require.NoError(b.t, b.process.Process.Signal(s)) }

func (b *broker) logged(pattern string) int {
	log := strings.ReplaceAll(b.log.String(), " hook=topicacl", "")
	return len(regexp.MustCompile(pattern).FindAllString(log, -1))
}

func (b *broker) awaitLog(pattern string, times int) {
	b.t.Helper()
	eventually(b.t, "the log has "+pattern, func() bool {
		select {
		case <-b.exited:
			require.GreaterOrEqual(b.t, b.logged(pattern), times, "the broker has exited without logging %s", pattern)
		default:
		}
		return b.logged(pattern) >= times
	})
}

// eventually is like require.Eventually, but holds runs on the test's goroutine.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(mqtttest.Patience); !holds(); time.Sleep(5 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "waited in vain until %s", what)
	}
}

// reloadAfter calls change, and waits until the broker has loaded its files again.
func (b *broker) reloadAfter(change func()) {
	b.t.Helper()
	loads := b.logged("policy loaded")
	change()
	b.awaitLog("policy loaded", loads+1)
}

// add appends rules to the policy file, and reloads it.
func (b *broker) add(rules string) {
	b.t.Helper()
	b.write("policy.lot", b.read("policy.lot")+rules+"\n")
	b.reloadAfter(func() { b.signal(syscall.SIGHUP) })
}

func (b *broker) as(name string, changes ...func(*mqtttest.Options)) mqtttest.Options {
	o := mqtttest.Options{V5: b.v5, ID: name + "-1", User: name, Password: password}
	for _, change := range changes {
		change(&o)
	}
	return o
}

func (b *broker) connect(name string, changes ...func(*mqtttest.Options)) *mqtttest.Client {
	b.t.Helper()
	return mqtttest.Connect(b.t, b.address, b.as(name, changes...))
}

func (b *broker) dial(name string, changes ...func(*mqtttest.Options)) error {
	_, err := mqtttest.Dial(b.t, b.address, b.as(name, changes...))
	return err
}

func resume(o *mqtttest.Options) { o.Resume = true }

func withID(id string) func(*mqtttest.Options) { return func(o *mqtttest.Options) { o.ID = id } }

func withWill(m message) func(*mqtttest.Options) { return func(o *mqtttest.Options) { o.Will = &m } }

const clientGone = `Client \S+ (\[\S+\] )?(disconnected|closed)`

// leave disconnects a client, and waits until the broker has noticed if it says so.
func (b *broker) leave(c *mqtttest.Client) {
	c.Sync()
	gone := b.logged(clientGone)
	c.Leave()
	if b.mosquitto {
		b.awaitLog(clientGone, gone+1)
	}
}
