package aclbroker

import (
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"os"
	"sync"
	"syscall"
	"testing"
	"time"

	wire "github.com/eclipse/paho.golang/packets"
	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/hooks/auth"
	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

// exhausted fails at first, as a socket does when the process has no files left.
type exhausted struct {
	net.Listener
	once sync.Once
}

func (e *exhausted) Accept() (conn net.Conn, err error) {
	if e.once.Do(func() { err = syscall.EMFILE }); err != nil {
		return nil, err
	}
	return e.Listener.Accept()
}

const shortPatience = time.Second

// start serves on a socket whose first Accept fails.
func start(t *testing.T, config *tls.Config) (*mqtt.Server, string) {
	t.Helper()
	t.Parallel()
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	server := mqtt.New(&mqtt.Options{Logger: slog.New(slog.DiscardHandler), InlineClient: true})
	t.Cleanup(func() { assert.NoError(t, server.Close()) })
	l := newListener(server, &exhausted{Listener: socket}, config)
	l.patience = shortPatience
	require.NoError(t, server.AddHook(new(auth.AllowHook), nil))
	require.NoError(t, server.AddListener(l))
	require.NoError(t, server.Serve())
	return server, l.Address()
}

func TestConnectionWithoutCONNECTIsClosed(t *testing.T) {
	for name, config := range map[string]*tls.Config{"plain": nil, "TLS": {}} {
		t.Run(name, func(t *testing.T) {
			_, address := start(t, config)
			conn, err := net.Dial("tcp", address)
			require.NoError(t, err)
			t.Cleanup(func() { _ = conn.Close() })
			require.NoError(t, conn.SetDeadline(time.Now().Add(mqtttest.Patience)))
			_, err = io.ReadAll(conn)
			assert.NoError(t, err)
		})
	}
}

func TestClientThatDoesNotReadIsClosedButNotAnIdleOne(t *testing.T) {
	server, address := start(t, nil)
	idle := mqtttest.Open(t, address, wire.Connect{ClientID: "idle"})
	mqtttest.Open(t, address, wire.Connect{ClientID: "stuck"}).Listen("x", 0)
	stuck, _ := server.Clients.Get("stuck")
	require.NoError(t, server.Publish("x", make([]byte, 32<<20), false, 0))
	require.Eventually(t, stuck.Closed, mqtttest.Patience, time.Millisecond)
	idle.Sync()
}

// slow takes one byte before each deadline.
type slow struct {
	net.Conn
	taken []byte
}

func (*slow) SetWriteDeadline(time.Time) error { return nil }

func (s *slow) Write(p []byte) (int, error) {
	if s.taken = append(s.taken, p[0]); len(p) > 1 {
		return 1, os.ErrDeadlineExceeded
	}
	return 1, nil
}

func TestSlowClientIsWaitedFor(t *testing.T) {
	client := new(slow)
	n, err := impatientConn{Conn: client}.Write([]byte("whole"))
	require.NoError(t, err)
	assert.Equal(t, 5, n)
	assert.Equal(t, "whole", string(client.taken))
}

func TestStoppingDoesNotWaitForATurnToHash(t *testing.T) {
	stopping := make(chan struct{})
	h := newPasswordHook("", false, stopping)
	for range cap(h.turns) {
		h.turns <- struct{}{}
	}
	close(stopping)
	cl := mqtt.New(nil).NewClient(nil, "test", "ana", false)
	cl.Properties.Username = []byte("ana")
	assert.False(t, h.OnConnectAuthenticate(cl, packets.Packet{}))
	assert.True(t, cl.Closed())
}
