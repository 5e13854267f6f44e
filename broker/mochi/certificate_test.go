package mochi_test

import (
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"os"
	"testing"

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

// wrapping embeds each connection, as mochi's WebSocket listener does.
type wrapping struct{ net.Listener }

func (l wrapping) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return &struct{ net.Conn }{conn}, err
}

// keeper stands for a storage hook, which keeps a session's user properties.
type keeper struct {
	mqtt.HookBase
	clients []storage.Client
}

func (*keeper) Provides(event byte) bool { return event == mqtt.StoredClients }

func (k *keeper) StoredClients() ([]storage.Client, error) { return k.clients, nil }

func TestCertificates(t *testing.T) {
	authority := mqtttest.Issue(t, nil, pkix.Name{CommonName: "authority"})
	pool := x509.NewCertPool()
	pool.AddCert(authority.Leaf)
	serve := func(clientAuth tls.ClientAuthType, stored ...storage.Client) *rig {
		r := newRig(t, mochi.AuthOnly(new(auth.AllowHook)), &keeper{clients: stored})
		r.options.CertFields = "O=tenant"
		require.NoError(t, r.add())
		r.hook.Identify(func(*mqtt.Client, packets.Packet) (mochi.Claims, error) {
			return mochi.Claims{Groups: []string{"token"}, Attributes: map[string]string{"tenant": "token"}}, nil
		})
		require.NoError(t, os.WriteFile(r.policy, []byte(`DEFINE RULE R WITH PRIORITY 1 FOR Subscribe TO TOPIC "+"
			IF ATTRIBUTE tenant IS TOPIC POSITION 1 AND USER IN GROUP "token" THEN ALLOW`), 0o600))
		require.NoError(t, r.hook.Reload())
		socket, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{authority}, ClientCAs: pool, ClientAuth: clientAuth})
		require.NoError(t, err)
		require.NoError(t, r.server.AddListener(listeners.NewNet("tls", wrapping{socket})))
		require.NoError(t, r.server.Serve())
		r.address = socket.Addr().String()
		return r
	}
	dial := func(r *rig, tenant string) (*mqtttest.Client, error) {
		config := &tls.Config{RootCAs: pool}
		if tenant != "" {
			config.Certificates = []tls.Certificate{mqtttest.Issue(t, &authority, pkix.Name{CommonName: "x", Organization: []string{tenant}})}
		}
		return mqtttest.Dial(t, r.address, mqtttest.Options{ID: "id", Resume: true, Dial: func(address string) (net.Conn, error) {
			return tls.Dial("tcp", address, config)
		}})
	}

	_, err := dial(serve(tls.RequireAnyClientCert), "acme")
	assert.ErrorIs(t, err, mqtttest.ErrRefused, "no one has verified the certificate")
	r := serve(tls.VerifyClientCertIfGiven)
	_, err = dial(r, "")
	assert.ErrorIs(t, err, mqtttest.ErrRefused)
	acme, err := dial(r, "acme")
	require.NoError(t, err)
	assert.True(t, acme.Subscribe("acme"))
	assert.False(t, acme.Subscribe("token"))

	session, _ := r.server.Clients.Get("id")
	restarted := serve(tls.RequireAndVerifyClientCert, storage.Client{
		ID: "id", ProtocolVersion: 4, Properties: storage.ClientProperties{User: session.Properties.Props.User},
	})
	_, err = dial(restarted, "globex")
	assert.ErrorIs(t, err, mqtttest.ErrRefused)
	_, err = dial(restarted, "acme")
	assert.NoError(t, err)
}
