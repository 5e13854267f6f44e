//go:build unix

package e2e

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

func TestACLBrokerWatchesItsPasswords(t *testing.T) {
	b := newBroker(t, false, true)
	b.watch()
	b.start()
	cmd := aclbrokerCommand(t, "passwd", "--iterations=1", b.path("passwords"), "ana")
	cmd.Stdin = strings.NewReader("a new one\r\n")
	require.NoError(t, cmd.Run())
	renewed := func(o *mqtttest.Options) { o.Password = "a new one" }
	eventually(t, "the new password works", func() bool { return b.dial("ana", renewed) == nil })
	assert.ErrorIs(t, b.dial("ana"), mqtttest.ErrRefused)

	b.write("passwords", "")
	b.awaitLog("old passwords stay in force", 1)
	assert.NoError(t, b.dial("bob"))
}

// certify writes a certificate for loopback that is its own authority, as NAME.crt and
// NAME.key.
func (b *broker) certify(name string) tls.Certificate {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(b.t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(b.t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(b.t, err)
	b.write(name+".crt", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})))
	b.write(name+".key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	pair, err := tls.LoadX509KeyPair(b.path(name+".crt"), b.path(name+".key"))
	require.NoError(b.t, err)
	return pair
}

func overTLS(server tls.Certificate, client ...tls.Certificate) func(*mqtttest.Options) {
	config := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: client}
	config.RootCAs.AddCert(server.Leaf)
	return func(o *mqtttest.Options) {
		o.Dial = func(address string) (net.Conn, error) { return tls.Dial("tcp", address, config) }
	}
}

func TestACLBrokerOverTLS(t *testing.T) {
	b := newBroker(t, false, true)
	server := b.certify("server")
	b.args = []string{"--tls-cert", b.path("server.crt"), "--tls-key", b.path("server.key")}
	b.start()
	assert.True(t, b.connect("ana", overTLS(server)).Subscribe("secret/x"))
	assert.Error(t, b.dial("ana"))
}

// Mosquitto asks no plugin whether a client named by its certificate may connect.
func TestMosquittoClientCertificates(t *testing.T) {
	b := newBroker(t, true, true)
	server, ana, eve := b.certify("server"), b.certify("ana"), b.certify("eve")
	b.write("clients.crt", b.read("ana.crt")+b.read("eve.crt"))
	b.after = []string{
		"certfile " + b.path("server.crt"), "keyfile " + b.path("server.key"), "cafile " + b.path("clients.crt"),
		"require_certificate true", "use_identity_as_username true",
	}
	b.start()
	b.connect("bob", overTLS(server, ana)).Listen("secret/x")
	if banned, err := mqtttest.Dial(t, b.address, b.as("ana", overTLS(server, eve))); err == nil { // The refusal may overtake the CONNACK.
		assert.Error(t, banned.TrySubscribe("open/x"))
	}
	b.awaitLog(`ana-1 .*administrative action`, 1)
	b.add(`DEFINE RULE NoAna WITH PRIORITY 0 FOR Connect IF USER IS "ana" THEN DENY`)
	b.awaitLog(`bob-1 .*administrative action`, 1)
}
