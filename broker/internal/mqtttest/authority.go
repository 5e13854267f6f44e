package mqtttest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Issue returns a certificate for a client or a server on loopback. Without an issuer it is an authority's.
func Issue(t *testing.T, issuer *tls.Certificate, subject pkix.Name) tls.Certificate {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	cert := tls.Certificate{PrivateKey: key, Leaf: &x509.Certificate{
		Subject: subject, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: issuer == nil, BasicConstraintsValid: true,
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
	}}
	if issuer == nil {
		issuer = &cert
	}
	der, err := x509.CreateCertificate(rand.Reader, cert.Leaf, issuer.Leaf, key.Public(), issuer.PrivateKey)
	require.NoError(t, err)
	cert.Certificate = [][]byte{der}
	cert.Leaf, err = x509.ParseCertificate(der)
	require.NoError(t, err)
	return cert
}
