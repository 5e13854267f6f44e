package gate

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"log/slog"
	"math/big"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
)

const tenants = `
DEFINE RULE Write WITH PRIORITY 2 FOR Publish TO TOPIC "t/+/#" IF ATTRIBUTE tenant IS TOPIC POSITION 2 THEN ALLOW
DEFINE RULE Read WITH PRIORITY 2 FOR Subscribe TO TOPIC "t/+/#" IF ATTRIBUTE tenant IS TOPIC POSITION 2 THEN ALLOW
DEFINE RULE Open WITH PRIORITY 2 FOR Publish TO TOPIC "open" ALLOW
DEFINE RULE Unpaid WITH PRIORITY 1 FOR Publish IF ATTRIBUTE tenant IS "unpaid" THEN DENY
`

func certifying(t *testing.T, fields, policy string) (*Gate, *records, error) {
	t.Helper()
	path, log := filepath.Join(t.TempDir(), "policy.lot"), new(records)
	require.NoError(t, os.WriteFile(path, []byte(policy), 0o600))
	g, err := New(decide.New(), Options{Policy: path, CertFields: fields, Log: slog.New(log)})
	if err == nil {
		t.Cleanup(g.Close)
	}
	return g, log, err
}

// subject takes fields and their values in turn.
func subject(parts ...string) *x509.Certificate {
	cert := &x509.Certificate{SerialNumber: big.NewInt(0xa0b)}
	for i := 0; i < len(parts); i += 2 {
		kind := asn1.ObjectIdentifier{2, 5, 4, map[string]int{"CN": 3, "serialNumber": 5, "O": 10, "OU": 11}[parts[i]]}
		cert.Subject.Names = append(cert.Subject.Names, pkix.AttributeTypeAndValue{Type: kind, Value: parts[i+1]})
	}
	return cert
}

func TestCertifyTakesEachField(t *testing.T) {
	g, _, err := certifying(t, "O=tenant, CN=device,OU=groups,DNS=tags,URI=id,serial=number,serialNumber=unit,O=groups", tenants)
	require.NoError(t, err)
	cert := subject("O", "acme", "OU", "a,b", "OU", "", "OU", "c", "CN", "x\x00y", "serialNumber", "7")
	cert.DNSNames, cert.URIs = []string{"*.example", "b.example"}, []*url.URL{{Scheme: "spiffe", Host: "acme", Path: "/x"}}
	claims := g.Certify(cert)
	assert.Equal(t, map[string]string{"tenant": "acme", "device": "x\x00y", "id": "spiffe://acme/x", "number": "0A0B", "unit": "7"}, claims.Attributes)
	assert.Equal(t, []string{"a,b", "c", "acme"}, claims.Groups)
	assert.Equal(t, cert.DNSNames, claims.Tags)

	off, _ := open(t, policy, false)
	assert.Nil(t, off.Certify(cert))
}

func TestBadCertFieldsAreRefused(t *testing.T) {
	for _, fields := range []string{" ", "O", "O=", "=tenant", "o=tenant", "tenant=O", "O=tenant,", "O=tenant OU=groups", `O="tenant"`, "O=tenant,CN=tenant"} {
		_, _, err := certifying(t, fields, policy)
		assert.ErrorContains(t, err, "the certificate fields", fields)
	}
}

func TestCertFieldsAreASourceOfOnlyWhatTheyGive(t *testing.T) {
	for test, source := range map[string]string{`ATTRIBUTE site IS "x"`: "O=site", `USER IN GROUP "x"`: "O=groups", `USER HAS x`: "O=tags"} {
		for _, fields := range []string{"", "O=site", "O=other", "O=groups", "O=tags"} {
			_, _, err := certifying(t, fields, "DEFINE RULE R WITH PRIORITY 1 FOR Publish IF "+test+" THEN DENY")
			assert.Equal(t, fields == source, err == nil, "%s with %q: %v", test, fields, err)
		}
	}
}

func TestAFaultyCertificateGetsNothing(t *testing.T) {
	g, log, err := certifying(t, "O=tenant,CN=device,DNS=groups", tenants+"DEFINE RULE F WITH PRIORITY 1 FOR SubscribeFilter DENY")
	require.NoError(t, err)
	for _, c := range []struct {
		claims *Claims
		reason string
	}{
		{nil, "no-verified-certificate"},
		{g.Certify(nil), "no-verified-certificate"},
		{&Claims{Attributes: map[string]string{"tenant": "acme"}}, "no-verified-certificate"},
		{g.Certify(subject("CN", "x")), "certificate-lacks-O"},
		{g.Certify(subject("CN", "x", "O", "")), "certificate-lacks-O"},
		{g.Certify(subject("CN", "x", "O", "unpaid", "O", "acme")), "certificate-repeats-O"},
		{g.Certify(subject("CN", "x", "CN", "y", "O", "acme")), "certificate-repeats-CN"},
		{g.Certify(&x509.Certificate{Subject: subject("CN", "x", "O", "acme").Subject}), "certificate-lacks-DNS"},
	} {
		client := g.Client(Identity{Claims: c.claims})
		quiet := client.Quiet()
		assert.False(t, quiet.Publish("open", false) || quiet.Will("open", false) || quiet.Receive("t/acme/x") || quiet.Subscribe("t/acme/x"), c.reason)
		assert.Nil(t, client.Rules())
		assert.Empty(t, slices.Collect(client.Refused(slices.Values([]string{"t/#"}))))
		assert.False(t, client.Connect())
		lines := log.lines()
		assert.Contains(t, lines[len(lines)-1], c.reason)
	}
}

func TestACertificatesValuesStayText(t *testing.T) {
	g, _, err := certifying(t, "O=tenant", tenants)
	require.NoError(t, err)
	for _, tenant := range []string{"acme", "+", "#", "acme/x", "acme,globex", "acme\x00", "acme ", "ACME"} {
		c, own := g.Client(Identity{Claims: g.Certify(subject("O", tenant))}).Quiet(), tenant == "acme"
		assert.True(t, c.Publish("open", false))
		assert.Equal(t, own, c.Publish("t/acme/x/y", false), tenant)
		assert.Equal(t, own, c.Receive("t/acme/x/y"), tenant)
		assert.Equal(t, own, c.Subscribe("t/acme/#"), tenant)
		assert.Zero(t, testing.AllocsPerRun(10, func() { c.Publish("t/acme/x", false) }))
	}
}

func TestASessionBelongsToACertificatesHolder(t *testing.T) {
	g, _, err := certifying(t, "serial=number,DNS=groups", policy)
	require.NoError(t, err)
	client := func(user string, cert *x509.Certificate) *Client {
		return g.Client(Identity{User: user, Claims: g.Certify(cert)})
	}
	owner := client("x", subject("O", "acme", "CN", "x")).Owner()
	renewed, named := subject("O", "acme", "CN", "x"), subject("O", "acme", "CN", "x")
	renewed.SerialNumber, named.DNSNames = big.NewInt(2), []string{"globex.example"}

	assert.True(t, client("x", renewed).Take(owner))
	assert.True(t, client("x", renewed).Take("x"), "a session from before the option")
	assert.False(t, client("y", renewed).Take(owner))
	assert.False(t, client("x", named).Take(owner))
	assert.False(t, client("x", subject("O", "globex", "CN", "x")).Take(owner))
	assert.False(t, client("x", nil).Take(owner))
}
