package rabbitmq_test

import (
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/aclserver"
	"github.com/topicacl/topicacl/broker/internal/launch"
	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

const (
	// With this variable set, the test binary is aclserver.
	beServer = "RABBITMQ_TEST_BE_ACLSERVER"

	// The script on Debian's PATH would change to the user rabbitmq and the system's directories.
	rabbitmqServer = "/usr/lib/rabbitmq/bin/rabbitmq-server"
	bootPatience   = 5 * time.Minute

	password = "correct horse"
)

func TestMain(m *testing.M) {
	if os.Getenv(beServer) != "" {
		os.Exit(aclserver.Main())
	}
	os.Exit(m.Run())
}

// A process lasts at most as long as its test.
type process struct {
	cmd    *exec.Cmd
	log    mqtttest.Log
	exited chan struct{}
}

func start(t *testing.T, env []string, name string, args ...string) *process {
	t.Helper()
	p := &process{cmd: exec.Command(name, args...), exited: make(chan struct{})}
	p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = env, &p.log, &p.log
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	p.cmd.WaitDelay = time.Second
	require.NoError(t, p.cmd.Start())
	go func() {
		_ = p.cmd.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.stop()
		if log := p.log.String(); t.Failed() {
			t.Logf("%s:\n%s", filepath.Base(name), log[max(0, len(log)-6000):])
		}
	})
	return p
}

func (p *process) stop() {
	_ = p.cmd.Process.Kill()
	<-p.exited
}

// await waits until the log has a text so many times.
func (p *process) await(t *testing.T, text string, times int, patience time.Duration) {
	t.Helper()
	for deadline := time.After(patience); strings.Count(p.log.String(), text) < times; {
		select {
		case <-p.exited:
			require.FailNow(t, "the process has exited", "waiting for %q", text)
		case <-deadline:
			require.FailNow(t, "the log lacks a line", "waiting for %q", text)
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// A broker is one RabbitMQ with its own port mapper, all on loopback.
type broker struct {
	node, epmd *process
	cookie     string

	mqtt, amqp, distribution, mapper string // addresses
	server                           string // where it asks
}

func startBroker(t *testing.T) *broker {
	t.Helper()
	if os.Getenv("TOPICACL_TEST_RABBITMQ") == "" {
		t.Skip("RabbitMQ is slow to start; set TOPICACL_TEST_RABBITMQ=1")
	}
	require.FileExists(t, rabbitmqServer, "on Debian or Ubuntu: apt-get install rabbitmq-server")
	b, dir := &broker{cookie: rand.Text()}, t.TempDir()
	taken := map[string]bool{"": true}
	for _, address := range []*string{&b.mqtt, &b.amqp, &b.distribution, &b.mapper, &b.server} {
		for taken[*address] {
			var err error
			*address, err = launch.FreeAddress()
			require.NoError(t, err)
		}
		taken[*address] = true
	}
	write(t, filepath.Join(dir, "rabbitmq.conf"), strings.ReplaceAll(documented(t, "ini"), "127.0.0.1:8181", b.server)+
		fmt.Sprintf("listeners.tcp.1 = %s\nmqtt.listeners.tcp.1 = %s\n", b.amqp, b.mqtt))
	write(t, filepath.Join(dir, "plugins"), "[rabbitmq_mqtt,rabbitmq_auth_backend_http].")
	write(t, filepath.Join(dir, ".erlang.cookie"), b.cookie)

	env := []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "LANG=C.UTF-8", "ERL_CRASH_DUMP_SECONDS=0",
		"ERL_EPMD_PORT=" + port(b.mapper),
		"ERL_FLAGS=-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
		"RABBITMQ_CONF_ENV_FILE=" + filepath.Join(dir, "none"),
		"RABBITMQ_ADVANCED_CONFIG_FILE=" + filepath.Join(dir, "none.config"),
		"RABBITMQ_CONFIG_FILE=" + filepath.Join(dir, "rabbitmq.conf"),
		"RABBITMQ_ENABLED_PLUGINS_FILE=" + filepath.Join(dir, "plugins"),
		"RABBITMQ_MNESIA_BASE=" + filepath.Join(dir, "data"),
		"RABBITMQ_LOG_BASE=" + dir, "RABBITMQ_LOGS=-",
		"RABBITMQ_NODENAME=rabbit@localhost", "RABBITMQ_DIST_PORT=" + port(b.distribution),
		"RABBITMQ_ALLOW_INPUT=1", // has the script become the node, so that there is one process to stop
		// A node that has its name from the start does not try its port on every interface first.
		fmt.Sprintf("RABBITMQ_SERVER_ERL_ARGS=-noinput -sname rabbit@localhost -kernel inet_dist_listen_min %[1]s inet_dist_listen_max %[1]s"+
			" +S 1:1 +SDcpu 1:1 +SDio 2 +sbwt none +sbwtdcpu none +sbwtdio none", port(b.distribution)),
	}
	b.epmd = start(t, env, "epmd", "-d", "-address", "127.0.0.1", "-port", port(b.mapper))
	b.epmd.await(t, "epmd running", 1, mqtttest.Patience)
	b.node = start(t, env, rabbitmqServer)
	b.node.await(t, "Server startup complete", 1, bootPatience)

	b.eval(t, `ok = rabbit_vhost:add(<<"other">>, <<"test">>)`)
	for _, user := range []string{"admin", "ana", "bob", "eve", "eve.x", "app"} {
		b.eval(t, fmt.Sprintf(`ok = rabbit_auth_backend_internal:add_user(<<%q>>, <<%q>>, <<"test">>)`, user, password))
	}
	return b
}

func port(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
}

// documented returns the first block in a language of the manual's page.
func documented(t *testing.T, language string) string {
	t.Helper()
	page, err := os.ReadFile("../../../../docs/rabbitmq.md")
	require.NoError(t, err)
	block := regexp.MustCompile("(?s)```" + language + "\n(.*?)```").FindSubmatch(page)
	require.NotNil(t, block)
	return string(block[1])
}

// eval has the node evaluate an Erlang expression, which is far quicker than rabbitmqctl.
func (b *broker) eval(t *testing.T, expression string) {
	t.Helper()
	call := exec.Command("erl_call", "-address", b.distribution, "-c", b.cookie, "-R", "-e")
	call.Stdin = strings.NewReader(expression + ".\n")
	out, err := call.CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Regexp(t, `^\{ok, `, string(out))
}

// set changes one of RabbitMQ's settings for the length of a test.
func (b *broker) set(t *testing.T, application, key, value string) {
	t.Helper()
	name := application + ", " + key
	b.eval(t, fmt.Sprintf("persistent_term:put({%[1]s}, application:get_env(%[1]s, none)), application:set_env(%[1]s, %[2]s)", name, value))
	t.Cleanup(func() { b.eval(t, fmt.Sprintf("application:set_env(%[1]s, persistent_term:get({%[1]s}))", name)) })
}

// A guard is an aclserver that the broker asks during one test.
type guard struct {
	*process
	t      *testing.T
	broker *broker
	policy string // the file
}

func (b *broker) guard(t *testing.T, policy string, args ...string) *guard {
	t.Helper()
	g := &guard{t: t, broker: b, policy: filepath.Join(t.TempDir(), "policy.lot")}
	write(t, g.policy, policy)
	g.process = start(t, []string{beServer + "=1"}, os.Args[0],
		append([]string{"--listen", b.server, "--policy", g.policy, "--watch=false"}, args...)...)
	g.logs("listening")
	return g
}

func (g *guard) logs(text string) {
	g.t.Helper()
	g.await(g.t, text, 1, mqtttest.Patience)
}

// reload changes the policy, and waits for one more line with a text.
func (g *guard) reload(policy, text string) {
	g.t.Helper()
	before := strings.Count(g.log.String(), text)
	write(g.t, g.policy, policy)
	require.NoError(g.t, g.cmd.Process.Signal(syscall.SIGHUP))
	g.await(g.t, text, before+1, mqtttest.Patience)
}

// as returns the options for a user with a new client id, which is tied to its name.
func as(user string) mqtttest.Options {
	return mqtttest.Options{User: user, Password: password, ID: user + ":" + rand.Text()[:8]}
}

func (g *guard) connect(o mqtttest.Options) *mqtttest.Client {
	g.t.Helper()
	return mqtttest.Connect(g.t, g.broker.mqtt, o)
}

func (g *guard) admits(o mqtttest.Options) bool {
	g.t.Helper()
	_, err := mqtttest.Dial(g.t, g.broker.mqtt, o)
	if err != nil {
		require.ErrorIs(g.t, err, mqtttest.ErrRefused)
	}
	return err == nil
}

// publishes and subscribes each use a connection of their own, since a denial closes it.
func (g *guard) publishes(user, topic string) bool {
	g.t.Helper()
	return g.connect(as(user)).Try(message(topic, topic)) == nil
}

func (g *guard) subscribes(user, filter string) bool {
	g.t.Helper()
	return g.connect(as(user)).TrySubscribe(filter) == nil
}

func message(topic, payload string) mqtttest.Message {
	return mqtttest.Message{Topic: topic, Payload: payload, QoS: 1}
}
