package mochi_test

import (
	"bytes"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/hooks/auth"
	"github.com/mochi-mqtt/server/v2/hooks/storage"
	"github.com/mochi-mqtt/server/v2/listeners"
	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
	"github.com/topicacl/topicacl/broker/mochi"
)

const policy = `
DEFINE RULE NotEve WITH PRIORITY 1 FOR Connect IF USER IS "eve" THEN DENY ELSE ALLOW
DEFINE RULE Write WITH PRIORITY 2 FOR Publish ALLOW
DEFINE RULE Read WITH PRIORITY 2 FOR Subscribe TO TOPIC "open/#" ALLOW
DEFINE RULE Ana WITH PRIORITY 1 FOR Subscribe TO TOPIC "#" IF USER IS "ana" THEN ALLOW
DEFINE RULE Add WITH PRIORITY 1 FOR RuleManagementCreation ALLOW
`

type rig struct {
	t       *testing.T
	server  *mqtt.Server
	hook    *mochi.Hook
	address string
	policy  string // its path
	options mochi.Options
}

func newRig(t *testing.T, hooks ...mqtt.Hook) *rig {
	t.Helper()
	r := &rig{t: t, server: mqtt.New(&mqtt.Options{Logger: slog.New(slog.DiscardHandler), InlineClient: true})}
	t.Cleanup(func() { assert.NoError(t, r.server.Close()) })
	for _, hook := range hooks {
		require.NoError(t, r.server.AddHook(hook, nil))
	}
	return r
}

func (r *rig) add() (err error) {
	path := filepath.Join(r.t.TempDir(), "policy.lot")
	require.NoError(r.t, os.WriteFile(path, []byte(policy), 0o600))
	r.policy, r.options.Policy = path, path
	r.hook, err = mochi.Add(r.server, r.options)
	return err
}

func (r *rig) serve() *rig {
	listener := listeners.NewTCP(listeners.Config{ID: "test", Address: "127.0.0.1:0"})
	require.NoError(r.t, r.server.AddListener(listener))
	require.NoError(r.t, r.server.Serve())
	r.address = listener.Address()
	return r
}

// start serves with the hook, beside others and one that admits everyone.
func start(t *testing.T, hooks ...mqtt.Hook) *rig {
	t.Helper()
	r := newRig(t, append(hooks, mochi.AuthOnly(new(auth.AllowHook)))...)
	require.NoError(t, r.add())
	return r.serve()
}

func (r *rig) connect(user string) *mqtttest.Client {
	return mqtttest.Connect(r.t, r.address, mqtttest.Options{V5: true, ID: user, User: user})
}

func (r *rig) refuses(user string) bool {
	_, err := mqtttest.Dial(r.t, r.address, mqtttest.Options{V5: true, ID: user, User: user})
	return err != nil && assert.ErrorIs(r.t, err, mqtttest.ErrRefused)
}

func TestAdmitsNoOneByItself(t *testing.T) {
	r := newRig(t)
	require.NoError(t, r.add())
	assert.True(t, r.serve().refuses("ana"))
}

func TestAnotherACL(t *testing.T) {
	assert.ErrorContains(t, newRig(t, new(auth.AllowHook)).add(), `"allow-all-auth" has an ACL`)

	r := start(t)
	assert.ErrorContains(t, r.add(), `"topicacl" has an ACL`)
	bob := r.connect("bob")
	assert.False(t, bob.Subscribe("secret"))
	require.NoError(t, r.server.AddHook(new(auth.AllowHook), nil))
	assert.True(t, r.refuses("ana"))
}

func TestInlineClient(t *testing.T) {
	r := start(t)
	heard := make(chan string, 10)
	require.NoError(t, r.server.Subscribe("#", 1, func(_ *mqtt.Client, _ packets.Subscription, pk packets.Packet) {
		if !strings.HasPrefix(pk.TopicName, "$SYS/broker/") {
			heard <- string(pk.Payload)
		}
	}))
	bob := mqtttest.Connect(t, r.address, mqtttest.Options{V5: true, ID: mqtt.InlineClientId, User: "bob"})
	assert.False(t, bob.Subscribe("secret"), "the inline client's id gives nothing")
	bob.Listen("#", "$share/g/#")

	bob.Publish("$SYS/Coreflux/Command", "-nonsense")
	assert.Contains(t, bob.Next().Payload, "unknown command")
	for _, topic := range []string{"secret", "$share/g/open/x", "open/x"} {
		require.NoError(t, r.server.Publish(topic, []byte(topic), false, 0))
		assert.Equal(t, topic, <-heard, "an inline subscriber hears all but commands")
	}
	bob.Expect("open/x")
}

func TestSharedGroupLosesNothingToAMemberThatMayNotReceive(t *testing.T) {
	r := start(t)
	ana, bob := r.connect("ana").Listen("$ſhare/g/#"), r.connect("bob").Listen("$ſhare/g/#")
	assert.False(t, bob.Subscribe("$Share/g/secret"))
	for range 30 {
		bob.Publish("secret", "for ana")
		ana.Expect("for ana")
	}
}

// renamer stands for a hook that takes the real name from a token.
type renamer struct{ mqtt.HookBase }

func (*renamer) Provides(event byte) bool { return event == mqtt.OnConnectAuthenticate }

func (*renamer) OnConnectAuthenticate(cl *mqtt.Client, _ packets.Packet) bool {
	cl.Properties.Username = bytes.TrimPrefix(cl.Properties.Username, []byte("token-"))
	return true
}

func TestNameChangedByAuthentication(t *testing.T) {
	r := start(t, new(renamer))
	assert.True(t, r.connect("token-ana").Subscribe("secret"))
	assert.True(t, r.refuses("token-eve"))
}

// stored stands for a storage hook that has a session of bob's from before a restart.
type stored struct {
	mqtt.HookBase
	remote string
}

func (*stored) Provides(event byte) bool {
	return event == mqtt.StoredClients || event == mqtt.StoredSubscriptions
}

func (s *stored) StoredClients() ([]storage.Client, error) {
	return []storage.Client{{ID: "bob", Username: []byte("bob"), Remote: s.remote, ProtocolVersion: 4}}, nil
}

func (*stored) StoredSubscriptions() ([]storage.Subscription, error) {
	return []storage.Subscription{{Client: "bob", Filter: "+/+/#", Qos: 1}}, nil
}

func TestRestoredSessionKeepsWhatItMayReceive(t *testing.T) {
	for name, c := range map[string]struct {
		remote, admit string
		queued        int
	}{
		"with its address":    {"127.0.0.1:5", `ADDRESS IN "127.0.0.0/8"`, 1},
		"without its address": {"", `ADDRESS IN "127.0.0.0/8"`, 2},
		"without its claims":  {"127.0.0.1:5", "USER HAS Member", 2},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, &stored{remote: c.remote}, mochi.AuthOnly(new(auth.AllowHook)))
			require.NoError(t, r.add())
			if strings.Contains(c.admit, "Member") {
				r.hook.Identify(func(*mqtt.Client, packets.Packet) (mochi.Claims, error) {
					return mochi.Claims{Tags: []string{"Member"}}, nil
				})
			}
			r.serve().reload("DEFINE RULE Admit WITH PRIORITY 0 FOR Connect IF " + c.admit + " THEN ALLOW ELSE DENY")
			for _, topic := range []string{"secret/x", "open/x"} {
				require.NoError(t, r.server.Publish(topic, []byte(topic), false, 1))
			}
			assert.Equal(t, c.queued, r.client("bob").State.Inflight.Len())
			mqtttest.Connect(t, r.address, mqtttest.Options{ID: "bob", User: "bob", Resume: true}).Expect("open/x")
		})
	}
}

// No client library repeats a publish on a live connection, so this one is by hand.
func TestRepeatedQoS2CommandRunsOnce(t *testing.T) {
	conn, err := net.Dial("tcp", start(t).address)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(mqtttest.Patience)))
	packet := func(header byte, body string) string { return string([]byte{header, byte(len(body))}) + body }
	exchange := func(send, want string) {
		_, err := io.WriteString(conn, send)
		require.NoError(t, err)
		got := make([]byte, len(want))
		_, err = io.ReadFull(conn, got)
		require.NoError(t, err)
		require.Equal(t, want, string(got))
	}
	const id, command = "\x00\x07", "\x00\x15$SYS/Coreflux/Command\x00\x07-addRule DEFINE RULE X WITH PRIORITY 1 FOR Publish DENY"
	reply := packet(0x30, "\x00\x1c$SYS/Coreflux/Command/Output"+`{"ok":true,"command":"addRule","rule":"X"}`)
	exchange(packet(0x10, "\x00\x04MQTT\x04\x02\x00\x3c\x00\x01c"), packet(0x20, "\x00\x00"))
	exchange(packet(0x34, command), packet(0x50, id)+reply)
	exchange(packet(0x3c, command), packet(0x50, id))
	exchange(packet(0x62, id), packet(0x70, id))
}

func TestMessagesDoNotAllocate(t *testing.T) {
	r := newRig(t)
	require.NoError(t, r.add())
	cl := r.server.NewClient(nil, "test", "bob", false)
	cl.Properties.Username = []byte(strings.Repeat("a long name ", 10))
	r.hook.Events().OnSessionEstablish(cl, packets.Packet{})
	r.hook.Events().OnSessionEstablished(cl, packets.Packet{})
	pk := packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Publish, Qos: 1}, PacketID: 1, TopicName: "open/x", Created: 1}
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		read, _ := r.hook.Events().OnPacketRead(cl, pk)
		if !r.hook.Events().OnACLCheck(cl, read.TopicName, true) || !r.hook.Events().OnACLCheck(cl, read.TopicName, false) {
			t.Error("denied")
		}
		r.hook.Events().OnQosPublish(cl, pk, 0, 0)
		r.hook.Events().OnPacketSent(cl, r.hook.Events().OnPacketEncode(cl, pk), nil)
		r.hook.Events().OnPacketProcessed(cl, pk, nil)
		r.hook.Events().OnPacketProcessed(cl, packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Puback}, PacketID: 1}, nil)
	}))
}
