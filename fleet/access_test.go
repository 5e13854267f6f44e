package fleet_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/internal/cluster"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// must is for making keys, which fails only if the test is wrong.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func writeTemp(t *testing.T, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, data, 0o600))
	return path
}

// selfSigned returns the files of a certificate for 127.0.0.1 and of its key.
func selfSigned(t *testing.T) (cert, key string) {
	t.Helper()
	private := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true,
	}
	der := must(x509.CreateCertificate(rand.Reader, template, template, private.Public(), private))
	return writeTemp(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})),
		writeTemp(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))}))
}

// operator returns the configuration of a server in operator mode with the manual's
// two accounts, and a credentials file for each.
func operator(t *testing.T) (config, pusherCreds, brokerCreds string) {
	t.Helper()
	op := must(nkeys.CreateOperator())
	account := func() (*jwt.AccountClaims, string) {
		key, user := must(nkeys.CreateAccount()), must(nkeys.CreateUser())
		token := must(jwt.NewUserClaims(must(user.PublicKey())).Encode(key))
		return jwt.NewAccountClaims(must(key.PublicKey())), writeTemp(t, must(jwt.FormatUserConfig(token, must(user.Seed()))))
	}
	system, _ := account()
	policy, pusherCreds := account()
	brokers, brokerCreds := account()
	policy.Limits.DiskStorage = jwt.NoLimit
	for _, export := range regexp.MustCompile(`\{(service|stream): "(.*?)"`).FindAllStringSubmatch(documentedAccounts(t), -1) {
		kind, subject := map[string]jwt.ExportType{"service": jwt.Service, "stream": jwt.Stream}[export[1]], jwt.Subject(export[2])
		policy.Exports.Add(&jwt.Export{Type: kind, Subject: subject})
		brokers.Imports.Add(&jwt.Import{Type: kind, Subject: subject, Account: policy.Subject})
	}
	config = fmt.Sprintf("operator: %q\nsystem_account: %s\nauthorization {timeout: 60}\nresolver: MEMORY\nresolver_preload {\n",
		must(jwt.NewOperatorClaims(must(op.PublicKey())).Encode(op)), system.Subject)
	for _, claims := range []*jwt.AccountClaims{system, policy, brokers} {
		config += fmt.Sprintf("%s: %q\n", claims.Subject, must(claims.Encode(op)))
	}
	return config + "}", pusherCreds, brokerCreds
}

func TestOperatorMode(t *testing.T) {
	t.Parallel()
	accounts, pusherCreds, brokerCreds := operator(t)
	url := cluster.Start(t, 1, accounts).URL()
	a := newAdmin(t, url, nats.UserCredentials(pusherCreds))
	conf := config(t, url, "broker-1")
	conf.Server.Creds = brokerCreds
	converge(t, a.push("First"), "First", follow(t, conf))
	a.awaitReport("broker-1", func(n store.Node) bool { return n.Revision == 1 })
}

func TestCredentialsAndTLS(t *testing.T) {
	t.Parallel()
	serverCert, serverKey := selfSigned(t)
	clientCert, clientKey := selfSigned(t)
	tls := func(more string) string {
		return fmt.Sprintf("tls {cert_file: %q, key_file: %q, timeout: 60, %s}", serverCert, serverKey, more)
	}
	operatorConfig, creds, _ := operator(t)
	_, strangerCreds, _ := operator(t)
	user, stranger := must(nkeys.CreateUser()), must(nkeys.CreateUser())

	type server = fleet.Server
	const refused = "uthorization"
	for name, c := range map[string]struct {
		config      string
		right, fail server
		want        string
	}{
		"password":      {"authorization {user: u, password: p, timeout: 60}", server{User: "u", Password: "p"}, server{User: "u", Password: "q"}, refused},
		"in the URL":    {"authorization {user: u, password: p, timeout: 60}", server{URL: "nats://u:p@"}, server{}, refused},
		"token":         {"authorization {token: t, timeout: 60}", server{Token: "t"}, server{Token: "s"}, refused},
		"user as token": {"authorization {token: t, timeout: 60}", server{User: "t"}, server{User: "s"}, refused},
		"credentials":   {operatorConfig, server{Creds: creds}, server{Creds: strangerCreds}, refused},
		"nkey": {
			fmt.Sprintf("authorization {users: [{nkey: %s}], timeout: 60}", must(user.PublicKey())),
			server{NKey: writeTemp(t, must(user.Seed()))}, server{NKey: writeTemp(t, must(stranger.Seed()))}, refused,
		},
		"authority":     {tls(""), server{CA: serverCert}, server{CA: clientCert}, "x509"},
		"TLS first":     {tls("handshake_first: true"), server{CA: serverCert, TLSFirst: true}, server{CA: clientCert, TLSFirst: true}, "x509"},
		"no plain text": {"", server{}, server{URL: "tls://"}, "secure connection not available"},
		"no downgrade":  {"", server{}, server{CA: serverCert}, "secure connection not available"},
		"client certificate": {
			tls(fmt.Sprintf("verify: true, ca_file: %q", clientCert)),
			server{CA: serverCert, Cert: clientCert, Key: clientKey}, server{CA: serverCert}, "connect to NATS",
		},
	} {
		t.Run(name, func(t *testing.T) {
			addr := cluster.Start(t, 1, c.config).Nodes[0].Addr()
			start := func(s server) *fleet.Follower {
				conf := config(t, "", name)
				conf.Server = s
				conf.Server.URL += addr
				return follow(t, conf)
			}
			admitted, turnedAway := start(c.right), start(c.fail)

			c.right.URL += addr
			nc, err := store.Server(c.right).Dial(t.Context())
			require.NoError(t, err)
			defer nc.Close()
			converge(t, cluster.Push(t, cluster.Open(t, nc, store.DefaultName), edition("First")), "First", admitted)
			awaitTrouble(t, turnedAway, c.want)
			require.Zero(t, turnedAway.Status().Revision)
		})
	}
}
