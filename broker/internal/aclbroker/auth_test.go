package aclbroker

import (
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"testing"

	"github.com/eclipse/paho.golang/packets"
	mqtt "github.com/mochi-mqtt/server/v2"
	mochipackets "github.com/mochi-mqtt/server/v2/packets"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/passwd"
)

// An interloper acts when a client has been authenticated, but is not yet listed.
type interloper struct {
	mqtt.HookBase
	act func()
}

func (*interloper) Provides(event byte) bool { return event == mqtt.OnSessionEstablish }

func (h *interloper) OnSessionEstablish(*mqtt.Client, mochipackets.Packet) { h.act() }

func TestUserDeletedWhileConnecting(t *testing.T) {
	path := filepath.Join(t.TempDir(), "passwords")
	data, err := passwd.Set(path, nil, "ana", "secret", 1)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(path, data, 0o600))
	server := mqtt.New(&mqtt.Options{Logger: slog.New(slog.DiscardHandler)})
	h, err := addPasswords(server, &flags{passwords: path}, nil)
	require.NoError(t, err)
	defer h.close()
	require.NoError(t, server.AddHook(&interloper{act: func() {
		assert.NoError(t, os.WriteFile(path, []byte("# no one\n"), 0o600))
		h.reload()
	}}, nil))

	client, conn := net.Pipe()
	go func() { _ = server.EstablishConnection("test", conn) }()
	connect := packets.Connect{
		ProtocolName: "MQTT", ProtocolVersion: 5, ClientID: "ana",
		UsernameFlag: true, Username: "ana", PasswordFlag: true, Password: []byte("secret"),
	}
	_, err = connect.WriteTo(client)
	require.NoError(t, err)
	answer, err := packets.ReadPacket(client)
	assert.Error(t, err, "got %v", answer)
}
