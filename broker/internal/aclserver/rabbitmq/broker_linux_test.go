package rabbitmq_test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

// plant is a usual policy, which says nothing of "$" topics or of connections.
const plant = `
DEFINE RULE AdminWrites WITH PRIORITY 1 FOR Publish IF USER IS "admin" THEN ALLOW
DEFINE RULE AdminReads WITH PRIORITY 1 FOR Subscribe TO TOPIC "#" IF USER IS "admin" THEN ALLOW
DEFINE RULE Write WITH PRIORITY 100 FOR Publish TO TOPIC "plant/#" ALLOW
DEFINE RULE Read WITH PRIORITY 100 FOR Subscribe TO TOPIC "plant/#" ALLOW
DEFINE RULE NoValves WITH PRIORITY 50 FOR Publish TO TOPIC "plant/1/valve" DENY
DEFINE RULE NoSecrets WITH PRIORITY 50 FOR Subscribe TO TOPIC "plant/1/secret" DENY
DEFINE RULE Own WITH PRIORITY 100 FOR Subscribe TO TOPIC "inbox/+" IF USER IS TOPIC POSITION 2 THEN ALLOW
`

func TestRealBroker(t *testing.T) {
	b := startBroker(t)
	t.Run("listens on loopback only", b.testLoopback)
	t.Run("publish and subscribe", b.testTopics)
	t.Run("dots that cannot be seen", b.testUnseenDots)
	t.Run("$ topics", b.testDollars)
	t.Run("Sparkplug", b.testSparkplug)
	t.Run("names at positions", b.testNames)
	t.Run("passwords", b.testPasswords)
	t.Run("anonymous clients", b.testAnonymous)
	t.Run("virtual hosts", b.testVhosts)
	t.Run("addresses", b.testAddresses)
	t.Run("AMQP", b.testAMQP)
	t.Run("sessions", b.testSessions)
	t.Run("wills", b.testWills)
	t.Run("retained messages", b.testRetained)
	t.Run("revocation", b.testRevocation)
	t.Run("a reload that cannot be enforced", b.testUnenforceable)
	t.Run("failures", b.testFailures)
}

func (b *broker) testLoopback(t *testing.T) {
	own := map[string]bool{}
	for _, p := range []*process{b.node, b.epmd} {
		files, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", p.cmd.Process.Pid))
		require.NoError(t, err)
		for _, file := range files {
			target, _ := os.Readlink(file)
			own[target] = true
		}
	}
	const listening, loopback4, loopback6 = "0A", "0100007F", "00000000000000000000000001000000"
	ports := map[string]bool{}
	for _, table := range []string{"/proc/net/tcp", "/proc/net/tcp6"} {
		sockets, _ := os.ReadFile(table) // There may be no IPv6.
		for line := range strings.Lines(string(sockets)) {
			if f := strings.Fields(line); f[3] == listening && own["socket:["+f[9]+"]"] {
				host, hex, _ := strings.Cut(f[1], ":")
				assert.Contains(t, []string{loopback4, loopback6}, host)
				var number int
				_, err := fmt.Sscanf(hex, "%X", &number)
				require.NoError(t, err)
				ports[fmt.Sprint(number)] = true
			}
		}
	}
	assert.Equal(t, map[string]bool{port(b.mqtt): true, port(b.amqp): true, port(b.distribution): true, port(b.mapper): true}, ports)
}

func (b *broker) testTopics(t *testing.T) {
	g := b.guard(t, documented(t, "lot")+plant, "--rabbitmq")
	admin := g.connect(as("admin")).Listen("#")
	for _, topic := range []string{
		"office/x", "plant/1/valve", "plant.1.valve", "plant/1.valve", "plant/*/valve", "plant/+/valve", "plant/a*b", "plant/#",
	} {
		assert.False(t, g.publishes("ana", topic), topic)
	}
	for sent, told := range map[string]string{
		"plant/1/temp": "plant/1/temp", "plant.9.temp": "plant/9/temp", "plant//f/": "plant//f/", "plant/ü &=%": "plant/ü &=%",
	} {
		require.True(t, g.publishes("ana", sent), sent)
		assert.Equal(t, message(told, sent), admin.Next())
	}
	for filter, want := range map[string]bool{
		"plant/2/#": true, "plant/+/temp": true, "plant/*/temp": true, "inbox/ana": true,
		"plant/1/secret": false, "plant.1.secret": false, "plant/1/+": false, "plant/1/*": false, "plant/#": false,
		"plant.#.secret": false, "inbox/*": false, "inbox/bob": false, "#": false,
		"$share/g/plant/2/x": false,
	} {
		assert.Equal(t, want, g.subscribes("ana", filter), filter)
	}
	star := g.connect(as("ana")).Listen("plant/*/temp")
	require.True(t, g.publishes("ana", "plant/3/temp"))
	star.Expect("plant/3/temp")
}

func (b *broker) testUnseenDots(t *testing.T) {
	g := b.guard(t, plant+`DEFINE RULE NoStops WITH PRIORITY 50 FOR Publish TO TOPIC "plant/+/stop" DENY
		DEFINE RULE NoRecipes WITH PRIORITY 50 FOR Subscribe TO TOPIC "plant/+/recipes" DENY`, "--rabbitmq")
	all := g.connect(as("admin")).Listen("plant/#")
	for _, topic := range []string{"plant/ab/stop", "plant/a.b/stop", "plant.a.b.stop", "plant/a/b/c/stop"} {
		assert.False(t, g.publishes("ana", topic), topic)
	}
	g.logs("rule NoStops denies it")
	for _, filter := range []string{"plant/a.b/recipes", "plant.a.b.recipes", "plant/a/b/+", "plant/a/b/c/#"} {
		assert.False(t, g.subscribes("ana", filter), filter)
	}
	assert.True(t, g.subscribes("ana", "plant/a.b/temp"))
	require.True(t, g.publishes("ana", "plant/a.b/start"))
	require.True(t, g.publishes("admin", "plant/a.b/stop"))
	all.Expect("plant/a.b/start", "plant/a.b/stop")
}

func (b *broker) testDollars(t *testing.T) {
	g := b.guard(t, plant)
	old := g.connect(as("admin")).Listen("#")
	assert.False(t, g.publishes("admin", "$aws/x"), "a # that is not allowed it would get it")

	g.reload(plant+`DEFINE RULE Aws WITH PRIORITY 9 FOR Publish TO TOPIC "$aws/#" ALLOW
		DEFINE RULE ReadAws WITH PRIORITY 9 FOR Subscribe TO TOPIC "$aws/open" ALLOW`, "policy loaded")
	assert.False(t, g.subscribes("admin", "#"))
	g.logs("on RabbitMQ it also matches $aws/#")
	assert.False(t, g.subscribes("admin", "+/x"))
	open := g.connect(as("admin")).Listen("+/open")
	require.True(t, g.publishes("ana", "$aws/open"))
	open.Expect("$aws/open")
	old.Expect("$aws/open")
}

func (b *broker) testSparkplug(t *testing.T) {
	g := b.guard(t, `DEFINE RULE Write WITH PRIORITY 9 FOR Publish ALLOW
		DEFINE RULE Read WITH PRIORITY 9 FOR Subscribe ALLOW
		DEFINE RULE NoCommands WITH PRIORITY 1 FOR Publish TO TOPIC "spBv1.0/g/NCMD/#" DENY
		DEFINE RULE NoBirths WITH PRIORITY 1 FOR Subscribe TO TOPIC "spBv1.0/g/NBIRTH/#" DENY`, "--rabbitmq")
	data := g.connect(as("bob")).Listen("spBv1.0/g/NDATA/#")
	require.True(t, g.publishes("ana", "spBv1.0/g/NDATA/n"))
	assert.Equal(t, "spBv1.0/g/NDATA/n", data.Next().Topic)
	for _, root := range []string{"spBv1.0", "spBv1___0", "spBv1/0"} {
		assert.False(t, g.publishes("ana", root+"/g/NCMD/n"), root)
		assert.False(t, g.subscribes("ana", root+"/g/NBIRTH/n"), root)
	}
	b.set(t, "rabbitmq_mqtt", "sparkplug", "false")
	assert.False(t, g.publishes("ana", "spBv1.0/g/NCMD/n"))
}

func (b *broker) testNames(t *testing.T) {
	g := b.guard(t, plant)
	assert.True(t, g.publishes("eve.x", "plant/2/x"))
	assert.False(t, g.subscribes("eve.x", "inbox/eve.x"))
	connected := g.connect(as("eve.x"))

	g.reload(`DEFINE RULE Others WITH PRIORITY 1 FOR Publish TO TOPIC "votes/#" IF USER IS NOT TOPIC POSITION 2 THEN ALLOW`, "policy loaded")
	assert.True(t, g.publishes("eve", "votes/ana"))
	assert.False(t, g.publishes("eve", "votes/eve"))
	assert.False(t, g.admits(as("eve.x")))
	assert.Error(t, connected.Try(message("votes/eve.x", "me")))
	g.logs("rule Others could not deny by the user name")
}

func (b *broker) testPasswords(t *testing.T) {
	g := b.guard(t, plant)
	wrong, unknown := as("ana"), as("nobody")
	wrong.Password = "wrong horse"
	owner := wrong
	owner.Password = password
	connected := g.connect(owner)
	for backends, admitsAna := range map[string]bool{
		"[{rabbit_auth_backend_internal, rabbit_auth_backend_http}]":                           true,
		"[{rabbit_auth_backend_internal, rabbit_auth_backend_http}, rabbit_auth_backend_http]": true,
		"[rabbit_auth_backend_http]":                               false,
		"[{rabbit_auth_backend_http, rabbit_auth_backend_http}]":   false,
		"[rabbit_auth_backend_internal, rabbit_auth_backend_http]": false,
	} {
		t.Run(strings.ReplaceAll(backends, "rabbit_auth_backend_", ""), func(t *testing.T) {
			b.set(t, "rabbit", "auth_backends", backends)
			assert.Equal(t, admitsAna, g.admits(as("ana")))
			assert.False(t, g.admits(wrong))
			assert.False(t, g.admits(unknown))
		})
	}
	assert.NoError(t, connected.Try(message("plant/2/x", "")), "a wrong password takes over no session")
	g.logs("nothing has checked the password")
	assert.NotContains(t, g.log.String(), "horse")
}

func (b *broker) testAnonymous(t *testing.T) {
	g := b.guard(t, plant)
	assert.False(t, g.admits(mqtttest.Options{ID: "anonymous"}))
	b.set(t, "rabbitmq_mqtt", "allow_anonymous", "true")
	assert.True(t, g.admits(mqtttest.Options{}), "with a client id of RabbitMQ's making")
	for _, name := range []string{"", "guest"} {
		g.reload(fmt.Sprintf(`DEFINE RULE Known WITH PRIORITY 1 FOR Connect IF USER IS %q THEN DENY ELSE ALLOW`, name), "policy loaded")
		assert.False(t, g.admits(mqtttest.Options{ID: "anonymous"}), name)
	}
}

func (b *broker) testVhosts(t *testing.T) {
	g := b.guard(t, plant)
	assert.False(t, g.admits(as("other:ana")))
	assert.True(t, g.subscribes("/:ana", "inbox/ana"))
	g.stop()
	g = b.guard(t, plant, "--rabbitmq-vhost", "other")
	assert.False(t, g.admits(as("ana")))
	assert.True(t, g.subscribes("other:ana", "inbox/ana"))
}

func (b *broker) testAddresses(t *testing.T) {
	const policy = plant + `DEFINE RULE Near WITH PRIORITY 9 FOR Connect IF ADDRESS IN "127.0.0.1" THEN ALLOW
		DEFINE RULE Local WITH PRIORITY 9 FOR Publish TO TOPIC "local" IF ADDRESS IN "127.0.0.1" THEN ALLOW
		`
	g := b.guard(t, policy)
	far := as("ana")
	far.Dial = func(address string) (net.Conn, error) {
		return (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}).Dial("tcp", address)
	}
	assert.False(t, g.admits(far))
	assert.False(t, g.publishes("ana", "local"))
	near := g.connect(as("ana")).Listen("plant/2/a")
	near.Send(message("plant/2/a", "in"))
	near.Expect("in")
	g.reload(policy+`DEFINE RULE Out WITH PRIORITY 1 FOR Connect IF USER IS "ana" THEN DENY`, "policy loaded")
	assert.Error(t, near.Try(message("plant/2/b", "out")))
}

func (b *broker) testAMQP(t *testing.T) {
	g := b.guard(t, plant)
	dial := func(user string) error {
		conn, err := amqp.DialConfig("amqp://"+b.amqp, amqp.Config{
			SASL:       []amqp.Authentication{&amqp.PlainAuth{Username: user, Password: password}},
			Properties: amqp.Table{"client_id": "ana", "variable_map": amqp.Table{"client_id": "ana"}},
		})
		if err != nil {
			return err
		}
		return conn.Close()
	}
	b.eval(t, `ok = rabbit_auth_backend_internal:set_permissions(<<"app">>, <<"/">>, <<".*">>, <<".*">>, <<".*">>, <<"test">>)`)
	assert.ErrorIs(t, dial("app"), amqp.ErrCredentials)
	g.logs("not an MQTT client")

	b.set(t, "rabbit", "auth_backends", "[{rabbit_auth_backend_internal, rabbit_auth_backend_http}, rabbit_auth_backend_internal]")
	assert.NoError(t, dial("app"))
	assert.ErrorContains(t, dial("admin"), "access to vhost")
	assert.True(t, g.publishes("ana", "plant/2/x"))
	assert.False(t, g.publishes("app", "office/x"))
	g.stop()
	assert.False(t, g.admits(as("ana")))
	assert.True(t, g.publishes("app", "office/x"), "which is why MQTT users must have no permissions")
}

func (b *broker) testSessions(t *testing.T) {
	g := b.guard(t, plant)
	ana := as("ana")
	ana.Resume = true
	thief := as("eve")
	thief.ID, thief.Resume = ana.ID, true
	g.connect(ana).Listen("inbox/ana").Leave()
	g.logs("no Connect rule ties client ids to users")

	stolen := g.connect(thief)
	g.connect(as("admin")).Send(message("inbox/ana", "stolen"))
	stolen.Expect("stolen") // as the warning says
	stolen.Leave()

	// RabbitMQ drops the line break when it declares the queue, which makes it ana's.
	thief.ID = strings.Replace(ana.ID, ":", "\n:", 1)
	assert.Error(t, g.connect(thief).TrySubscribe("inbox/eve"))
	g.logs("needs no")

	g.reload(documented(t, "lot")+plant, "policy loaded")
	thief.ID = ana.ID
	assert.False(t, g.admits(thief))
	g.connect(as("admin")).Send(message("inbox/ana", "kept"))
	back := g.connect(ana)
	if m := back.Next(); m.Payload != "stolen" { // which may not have been acknowledged
		assert.Equal(t, "kept", m.Payload)
	} else {
		back.Expect("kept")
	}
	back.Leave()
	ana.Resume = false
	assert.True(t, g.admits(ana), "a clean start deletes the queue")
}

func (b *broker) testWills(t *testing.T) {
	g := b.guard(t, plant)
	admin := g.connect(as("admin")).Listen("plant/#")
	die := func(topic string) {
		o := as("ana")
		o.Will = &mqtttest.Message{Topic: topic, Payload: topic, Retain: true}
		g.connect(o).Drop()
	}
	die("plant/1/valve")
	b.node.await(t, "Could not send last will", 1, mqtttest.Patience)
	die("plant/1/gone")
	admin.Expect("plant/1/gone")
	g.connect(as("admin")).Listen("plant/1/valve", "plant/1/gone").Expect("plant/1/gone")
}

func (b *broker) testRetained(t *testing.T) {
	g := b.guard(t, plant)
	admin := g.connect(as("admin"))
	for _, topic := range []string{"plant/1/secret", "plant/7/kept", "plant/8/kept"} {
		admin.Send(mqtttest.Message{Topic: topic, Payload: topic, QoS: 1, Retain: true})
	}
	for _, filter := range []string{"plant/1/secret", "plant.1.secret"} {
		assert.False(t, g.subscribes("ana", filter), filter)
	}
	g.connect(as("ana")).Listen("plant/7/#", "plant.8.kept").Expect("plant/8/kept")
}

func (b *broker) testRevocation(t *testing.T) {
	g := b.guard(t, plant)
	reader, writer := g.connect(as("bob")).Listen("plant/2/a"), g.connect(as("ana"))
	writer.Send(message("plant/2/a", "before"))

	// The cache lasts only while the connection is busy, so it is kept so during the reload.
	reloaded := make(chan struct{})
	busy := make(chan error)
	go func() {
		for {
			select {
			case <-reloaded:
				busy <- writer.Try(message("plant/2/busy", ""))
				return
			case <-time.After(10 * time.Millisecond):
				_ = writer.Try(message("plant/2/busy", ""))
			}
		}
	}()
	g.reload(plant+`DEFINE RULE NoWrite WITH PRIORITY 9 FOR Publish TO TOPIC "plant/2/a" DENY
		DEFINE RULE NoRead WITH PRIORITY 9 FOR Subscribe TO TOPIC "plant/2/a" DENY`, "policy loaded")
	close(reloaded)
	require.NoError(t, <-busy)
	writer.Send(message("plant/2/a", "cached"))
	reader.Expect("before", "cached")

	for i := range 12 {
		writer.Send(message(fmt.Sprint("plant/2/", i), ""))
	}
	assert.Error(t, writer.Try(message("plant/2/a", "pushed out")))
	assert.False(t, g.publishes("ana", "plant/2/a"))
	assert.False(t, g.subscribes("bob", "plant/2/a"))
}

func (b *broker) testUnenforceable(t *testing.T) {
	const dotted = plant + `DEFINE RULE NoBeta WITH PRIORITY 9 FOR Publish TO TOPIC "plant/v1.2" DENY`
	const why = "policy.lot:9:13: rule NoBeta cannot be enforced on RabbitMQ"
	g := b.guard(t, plant)
	connected := g.connect(as("ana"))
	g.reload(dotted, why)
	assert.Error(t, connected.Try(message("plant/v1.2", "")))
	assert.False(t, g.admits(as("ana")))
	g.reload(plant, "policy loaded")
	assert.True(t, g.publishes("ana", "plant/2/x"))
	g.stop()

	g = b.guard(t, plant, "--rabbitmq")
	g.reload(dotted, why)
	g.logs("the old policy stays in force")
	assert.True(t, g.publishes("ana", "plant/2/x"))
}

func (b *broker) testFailures(t *testing.T) {
	token := filepath.Join(t.TempDir(), "token")
	const secret = "0123456789abcdef0123456789abcdef"
	write(t, token, secret)
	g := b.guard(t, plant, "--token-file", token)
	assert.False(t, g.admits(as("ana")))
	for _, path := range []string{"user", "vhost", "resource", "topic"} {
		b.set(t, "rabbitmq_auth_backend_http", path+"_path", fmt.Sprintf(`"http://rabbitmq:%s@%s/rabbitmq/%s"`, secret, b.server, path))
	}
	connected := g.connect(as("ana"))
	connected.Send(message("plant/2/a", ""))

	t.Run("GET", func(t *testing.T) {
		b.set(t, "rabbitmq_auth_backend_http", "http_method", "get")
		assert.True(t, g.publishes("ana", "plant/2/ü &=%;?"))
		assert.True(t, g.subscribes("ana", "plant/2/#"))
		assert.False(t, g.publishes("ana", "plant/1/valve"))
		assert.False(t, g.subscribes("ana", "plant/1/+"))
		assert.NotContains(t, g.log.String(), "horse")
	})
	g.stop()
	assert.Error(t, connected.Try(message("plant/2/b", "")))
	assert.False(t, g.admits(as("ana")))
}
