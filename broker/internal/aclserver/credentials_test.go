package aclserver

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/daemon"
)

func TestTokens(t *testing.T) {
	t.Parallel()
	r := start(t, allowAll, func(r *rig) { r.files.token = writeFile(t, "\ufeffold-secret \r\n\r\nnew-secret") })
	c := r.dial()
	basic := func(text string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte(text)) }
	for given, want := range map[string]string{
		"Bearer old-secret": emqxAllow, "bearer new-secret": emqxAllow, basic("vernemq:new-secret"): emqxAllow,
		"": emqxDeny, "Bearer": emqxDeny, "old-secret": emqxDeny, "Bearer old-secre": emqxDeny, "Bearer old-secrets": emqxDeny,
		"Other old-secret": emqxDeny, basic("old-secret:"): emqxDeny, "Basic old-secret": emqxDeny,
	} {
		assert.Equal(t, want, c.ask(post("/emqx", emqxPublish, "Authorization: "+given)).verdict(), given)
	}
	assert.Equal(t, hookDeny, c.ask(post("/vernemq", hookPublish, publishHook)).verdict())
	assert.Equal(t, "deny", c.ask(post("/rabbitmq/user", "username=ana")).body)
	reply := c.ask(post("/v1/check", `{"op":"Connect"}`))
	assert.Equal(t, http.StatusUnauthorized, reply.status)
	assert.Equal(t, "Bearer", reply.header.Get("WWW-Authenticate"))
	assert.Equal(t, http.StatusOK, c.ask(get("/readyz")).status)
	assert.NotContains(t, r.log.String(), "secre")
}

func TestBadTokenFiles(t *testing.T) {
	for text, want := range map[string]string{" \n": "no token", "a\nBearer b": ":2: want one word", "#old\nnew": ":1: want one word", "é": "ASCII"} {
		_, err := readTokens(writeFile(t, text))
		assert.ErrorContains(t, err, want)
	}
}

// issue returns a certificate for loopback, which may sign others. Without an issuer it signs itself.
func issue(t *testing.T, issuer *tls.Certificate, validFor time.Duration, usages ...x509.ExtKeyUsage) *tls.Certificate {
	t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: rand.Text()}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-24 * time.Hour), NotAfter: time.Now().Add(validFor),
		IsCA: true, BasicConstraintsValid: true, ExtKeyUsage: usages,
	}
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: private}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, public, issuer.PrivateKey)
	require.NoError(t, err)
	leaf, err := x509.ParseCertificate(der)
	require.NoError(t, err)
	return &tls.Certificate{Certificate: append([][]byte{der}, issuer.Certificate...), Leaf: leaf, PrivateKey: private}
}

func TestClientCertificates(t *testing.T) {
	t.Parallel()
	writePEM := func(kind string, der []byte) string {
		return writeFile(t, string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})))
	}
	authority, other := issue(t, nil, time.Hour), issue(t, nil, time.Hour)
	own := issue(t, other, time.Hour)
	key, err := x509.MarshalPKCS8PrivateKey(own.PrivateKey)
	require.NoError(t, err)
	r := start(t, allowAll, func(r *rig) {
		r.files = credentialFiles{writeFile(t, "secret"), daemon.TLSFiles{
			Cert: writePEM("CERTIFICATE", own.Leaf.Raw), Key: writePEM("PRIVATE KEY", key), ClientCA: writePEM("CERTIFICATE", authority.Leaf.Raw),
		}}
	})
	roots := x509.NewCertPool()
	roots.AddCert(other.Leaf)
	dial := func(certificate *tls.Certificate) *caller {
		return newCaller(t, tls.Client(r.dial(), &tls.Config{
			RootCAs: roots, ServerName: "127.0.0.1",
			GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return certificate, nil },
		}))
	}
	request, good := post("/emqx", emqxPublish, "Authorization: Bearer secret"), issue(t, authority, time.Hour, x509.ExtKeyUsageClientAuth)

	// These get no reply: a certificate without its key, and a request without TLS.
	for _, c := range []*caller{dial(&tls.Certificate{Certificate: good.Certificate, PrivateKey: own.PrivateKey}), r.dial()} {
		_, _ = c.Write([]byte(request))
		_, err := c.in.ReadByte()
		assert.Error(t, err)
	}
	assert.Eventually(t, func() bool { return strings.Contains(r.log.String(), "does not look like a TLS handshake") }, patience, time.Millisecond)

	broker := dial(good)
	assert.Equal(t, emqxAllow, broker.ask(request).verdict())
	assert.Equal(t, emqxDeny, broker.ask(post("/emqx", emqxPublish)).verdict(), "the token is needed too")
	assert.Equal(t, emqxAllow, dial(issue(t, issue(t, authority, time.Hour), time.Hour)).ask(request).verdict(), "through an intermediate")
	assert.Equal(t, emqxDeny, dial(good).ask(post("/emqx", "", "X: "+strings.Repeat("a", 2*maxHeader))).verdict())
	for name, certificate := range map[string]*tls.Certificate{
		"none": {}, "a stranger's": issue(t, other, time.Hour), "expired": issue(t, authority, -time.Hour),
		"a server's": issue(t, authority, time.Hour, x509.ExtKeyUsageServerAuth),
	} {
		c := dial(certificate)
		assert.Equal(t, emqxDeny, c.ask(request).verdict(), name)
		assert.Equal(t, emqxDeny, c.ask(request).verdict(), name)
		assert.Equal(t, http.StatusOK, c.ask(get("/readyz")).status, name)
	}

	r.files.ClientCA = writePEM("CERTIFICATE", other.Leaf.Raw)
	reloaded, err := r.files.load()
	require.NoError(t, err)
	r.server.credentials.Store(reloaded)
	assert.Equal(t, emqxDeny, broker.ask(request).verdict(), "an open connection is verified again")
}

// Nothing is bound here.
func TestPublicAddressNeedsAGuard(t *testing.T) {
	for address, public := range map[string]bool{
		"127.0.0.1:1": false, "127.9.9.9:1": false, "[::1]:1": false, "unix:socket": false,
		":1": true, "0.0.0.0:1": true, "[::]:1": true, "192.0.2.1:1": true,
	} {
		for _, f := range []flags{{}, {credentials: credentialFiles{TLSFiles: daemon.TLSFiles{Cert: "c", Key: "k"}}}} {
			f.listen = address
			_, err := f.check()
			assert.Equal(t, public, err != nil, address)
		}
		for _, f := range []flags{{unauthenticated: true}, {credentials: credentialFiles{token: "t"}}, {credentials: credentialFiles{TLSFiles: daemon.TLSFiles{Cert: "c", ClientCA: "a"}}}} {
			f.listen = address
			_, err := f.check()
			assert.NoError(t, err, address)
		}
	}
}
