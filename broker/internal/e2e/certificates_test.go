//go:build unix

package e2e

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/launch"
	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

const (
	tenantPolicy = `
DEFINE RULE Write WITH PRIORITY 9 FOR Publish TO TOPIC "t/+/#" IF ATTRIBUTE tenant IS TOPIC POSITION 2 OR USER IN GROUP "ops" THEN ALLOW
DEFINE RULE Read WITH PRIORITY 9 FOR Subscribe TO TOPIC "t/+/#" IF ATTRIBUTE tenant IS TOPIC POSITION 2 OR USER IN GROUP "ops" THEN ALLOW
DEFINE RULE Unpaid WITH PRIORITY 1 FOR Connect IF ATTRIBUTE tenant IS "unpaid" THEN DENY ELSE ALLOW
`
	muteAcme = `DEFINE RULE Mute WITH PRIORITY 1 FOR Publish IF ATTRIBUTE tenant IS "acme" THEN DENY`
)

// A tenancy is a broker that has neither users nor passwords. All its certificates have the same CN.
type tenancy struct {
	*broker
	authority, server tls.Certificate
}

func newTenancy(b *broker, lines ...string) *tenancy {
	y := &tenancy{b, mqtttest.Issue(b.t, nil, pkix.Name{CommonName: "authority"}), b.certify("server")}
	b.write("ca.crt", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: y.authority.Leaf.Raw})))
	b.write("policy.lot", tenantPolicy)
	b.options[1] = "cert-fields=O=tenant,OU=groups"
	b.after = append([]string{
		"certfile " + b.path("server.crt"), "keyfile " + b.path("server.key"), "cafile " + b.path("ca.crt"),
		"require_certificate true", "allow_anonymous true",
	}, lines...)
	if !b.mosquitto {
		b.args = []string{"--tls-cert", b.path("server.crt"), "--tls-key", b.path("server.key"), "--tls-client-ca", b.path("ca.crt"), "--allow-anonymous"}
	}
	return y
}

func (y *tenancy) of(tenants ...string) func(*mqtttest.Options) {
	name := pkix.Name{CommonName: "sensor", Organization: tenants}
	if slices.Contains(tenants, "operator") {
		name.OrganizationalUnit = []string{"night", "ops"}
	}
	return overTLS(y.server, mqtttest.Issue(y.t, &y.authority, name))
}

func (y *tenancy) join(tenant, id string, changes ...func(*mqtttest.Options)) *mqtttest.Client {
	y.t.Helper()
	return y.connect("", append(changes, y.of(tenant), withID(id), noPassword)...)
}

// takeA tries for the session of the id "a".
func (y *tenancy) takeA(changes ...func(*mqtttest.Options)) error {
	return y.dial("", append(changes, withID("a"), noPassword)...)
}

func noPassword(o *mqtttest.Options) { o.Password = "" }

// expectRetained requires that exactly these are sent, in any order.
func (y *tenancy) expectRetained(payloads ...string) {
	y.t.Helper()
	ops := y.join("operator", "reader").Listen("t/+/kept")
	ops.Publish("t/x/kept", "end")
	var got []string
	for range payloads {
		got = append(got, ops.Next().Payload)
	}
	assert.ElementsMatch(y.t, payloads, got)
	ops.Expect("end")
}

func TestCertificatesKeepTenantsApart(t *testing.T) {
	everywhere(t, func(b *broker) {
		y := newTenancy(b)
		b.start()
		acme, ops := y.join("acme", "a", resume).Listen("t/#"), y.join("operator", "ops")
		assert.False(b.t, acme.Subscribe("t/globex/#"))
		for _, tenant := range []string{"globex", "+", "#", "acme/x", "acme,globex", "acme\x00"} {
			other := y.join(tenant, "other")
			other.Publish("t/acme/x/y", tenant)
			assert.False(b.t, other.Subscribe("t/acme/x/y"), tenant)
			b.leave(other)
		}
		ops.Publish("t/globex/x", "globex's")
		ops.Publish("t/acme/x", "acme's")
		acme.Expect("acme's")

		for reason, tenants := range map[string][]string{
			"certificate-lacks-O": nil, "certificate-repeats-O": {"acme", "unpaid"}, "rule rule=Unpaid": {"unpaid"}, "another-users-session": {"globex"},
		} {
			assert.ErrorIs(b.t, y.takeA(y.of(tenants...)), mqtttest.ErrRefused, reason)
			b.awaitLog("denied op=connect client=a .*reason="+reason, 1)
		}
		assert.Error(b.t, y.takeA(overTLS(y.server)))
		assert.Error(b.t, y.takeA(overTLS(y.server, mqtttest.Issue(b.t, nil, pkix.Name{CommonName: "authority", Organization: []string{"acme"}}))))

		b.leave(acme)
		b.reloadAfter(func() { b.signal(syscall.SIGHUP) })
		assert.ErrorIs(b.t, y.takeA(y.of("globex"), resume), mqtttest.ErrRefused)
		for _, tenant := range []string{"globex", "acme"} {
			ops.Send(message{Topic: "t/" + tenant + "/x", Payload: "queued for " + tenant, QoS: 1})
		}
		y.join("acme", "a", resume).Expect("queued for acme") // with a renewed certificate
	})
}

func TestWillsAndRetainedMessagesKeepTheirCertificate(t *testing.T) {
	onBoth(t, func(b *broker) {
		y := newTenancy(b)
		b.start()
		ops := y.join("operator", "ops").Listen("t/+/will")
		will := func(tenant string) func(*mqtttest.Options) {
			return withWill(message{Topic: "t/" + tenant + "/will", Payload: tenant})
		}
		y.join("acme", "late", will("acme"), resume, func(o *mqtttest.Options) { o.WillDelay = 1 }).Drop()
		ops.Expect("acme")
		for _, tenant := range []string{"acme", "globex"} {
			c := y.join(tenant, "same")
			c.Send(message{Topic: "t/" + tenant + "/kept", Payload: tenant, QoS: 1, Retain: true})
			b.leave(c)
		}
		y.expectRetained("acme", "globex")

		acme := y.join("acme", "a", will("acme"))
		b.add(muteAcme)
		acme.Drop()
		b.awaitLog("denied op=(will|publish) client=a .*rule=Mute", 1)
		y.join("globex", "g", will("globex")).Drop()
		ops.Expect("globex")
		y.expectRetained("globex")
	})
}

func TestMosquittoKeepsCertificatesAcrossARestart(t *testing.T) {
	for _, stop := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		t.Run(stop.String(), func(t *testing.T) {
			b := newBroker(t, true, true)
			b.before = []string{"persistence true", "persistence_location " + b.dir}
			if stop == syscall.SIGKILL {
				b.before = append(b.before, "check_retain_source true")
			}
			y := newTenancy(b)
			b.start()
			b.leave(y.join("acme", "a", resume).Listen("t/+/live"))
			for _, tenant := range []string{"acme", "globex"} {
				c := y.join(tenant, "same")
				c.Send(message{Topic: "t/" + tenant + "/kept", Payload: tenant, QoS: 1, Retain: true})
				b.leave(c)
			}
			if stop == syscall.SIGKILL {
				b.signal(syscall.SIGUSR1) // saves the database
				eventually(t, "the claims are saved", func() bool {
					_, err := os.Stat(b.path("mosquitto.db.topicacl"))
					return err == nil
				})
			}
			restart := func(s syscall.Signal, meanwhile func()) {
				b.signal(s)
				b.wait()
				meanwhile()
				b.start()
			}
			queue := func() {
				ops := y.join("operator", "ops")
				for _, tenant := range []string{"globex", "acme"} {
					ops.Send(message{Topic: "t/" + tenant + "/live", Payload: tenant, QoS: 1})
				}
			}
			restart(stop, func() {})
			y.expectRetained("acme", "globex")
			restart(syscall.SIGTERM, func() {})
			assert.ErrorIs(t, y.takeA(y.of("globex"), resume), mqtttest.ErrRefused)
			queue()
			b.awaitLog("denied op=receive client=a .*topic=t/globex/live", 1)
			acme := y.join("acme", "a", resume)
			acme.Expect("acme")
			b.leave(acme)
			b.add(muteAcme)
			y.expectRetained("globex")

			restart(syscall.SIGTERM, func() {
				b.write("mosquitto.db.topicacl", "[{")
				b.refusesToStart("mosquitto.db.topicacl: unexpected end")
				require.NoError(t, os.Remove(b.path("mosquitto.db.topicacl")))
			})
			y.expectRetained()
			queue()
			y.join("acme", "a", resume).Expect("acme")
		})
	}
}

// Mosquitto then asks nothing at the CONNECT, and often gives the next connection the memory of the last.
func TestMosquittoCertificatesThatGiveTheUserName(t *testing.T) {
	b := newBroker(t, true, true)
	y := newTenancy(b, "use_identity_as_username true")
	b.refusesToStart("lets any certificate take any session")
	b.allowTakeover()
	b.start()
	ops := y.join("operator", "ops").Listen("t/#")
	will := withWill(message{Topic: "t/acme/will", Payload: "will"})
	for i := range 4 {
		y.join("acme", "same", will).Drop()
		ops.Expect("will")
		y.join("globex", "same", will).Drop()
		b.awaitLog("denied op=publish client=same .*topic=t/acme/will", i+1)
	}
	b.leave(y.join("acme", "a", resume).Listen("t/#"))
	for _, tenant := range []string{"acme", "globex"} {
		ops.Send(message{Topic: "t/" + tenant + "/x", Payload: "queued", QoS: 1})
	}
	globex := y.join("globex", "a", resume)
	ops.Publish("t/globex/x", "live")
	globex.Expect("live")

	if c, err := mqtttest.Dial(t, b.address, b.as("", noPassword, withID("twice"), y.of("acme", "globex"))); err == nil {
		_ = c.Try(message{Topic: "t/acme/x"}) // It may be gone already.
	}
	b.awaitLog("denied op=connect client=twice .*certificate-repeats-O", 1)
	b.awaitLog(`twice .*administrative action`, 1)
}

func TestMosquittoCertificatesOverWebsockets(t *testing.T) {
	b, web := newBroker(t, true, false), freeAddress(t)
	y := newTenancy(b)
	b.after = slices.Concat(b.after, []string{launch.Listener(web), "protocol websockets", "socket_domain ipv4"}, b.after)
	b.launch()
	if b.awaitLog(`version \S+ running|Websockets support not available`, 1); b.logged(`version \S+ running`) == 0 {
		t.Skip("this Mosquitto has no websockets")
	}
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AddCert(y.server.Leaf)
	config.Certificates = append(config.Certificates, mqtttest.Issue(t, &y.authority, pkix.Name{Organization: []string{"acme"}}))
	ops := y.join("operator", "ops").Listen("t/#")
	acme := b.connect("", noPassword, withWill(message{Topic: "t/acme/will", Payload: "will"}), func(o *mqtttest.Options) {
		o.Dial = func(string) (net.Conn, error) {
			return paho.NewWebsocket("wss://"+web, config, mqtttest.Patience, nil, nil)
		}
	})
	acme.Publish("t/globex/x", "globex")
	acme.Publish("t/acme/x", "acme")
	ops.Expect("acme")
	acme.Drop()
	ops.Expect("will")
}

func TestAnAuditReadsCertificates(t *testing.T) {
	onBoth(t, func(b *broker) {
		y := newTenancy(b)
		b.options = append(b.options, "audit=true")
		b.start()
		acme := y.join("acme", "a").Listen("t/acme/x")
		acme.Publish("t/acme/x", "own")
		acme.Expect("own")
		y.join("unpaid", "u").Publish("t/acme/x", "waived")
		acme.Expect("waived")
		b.awaitLog("denied op=publish client=u .*rule=Unpaid .*audit=true", 1)
		assert.Zero(b.t, b.logged("denied .*client=a "))
	})
}

func TestCertFieldsNeedCertificates(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.options = append(b.options, "cert-fields=O=tenant")
		b.refusesToStart(map[bool]string{true: "needs a certificate from every client", false: "--cert-fields needs --tls-client-ca"}[b.mosquitto])
	})
}

func TestCertificatesRecipe(t *testing.T) {
	b := newBroker(t, true, true)
	for _, program := range []string{"openssl", "mosquitto_pub", "bash"} {
		if _, err := exec.LookPath(program); err != nil {
			need(t, launch.Missing(program))
		}
	}
	mosquitto, err := launch.Mosquitto()
	need(t, err)
	plugin, err := buildPlugin()
	need(t, err)
	me, err := user.Current()
	require.NoError(t, err)
	page, err := os.ReadFile(filepath.Join("..", "..", "..", "docs", "certificates.md"))
	require.NoError(t, err)
	_, port, _ := net.SplitHostPort(b.address)
	local := strings.NewReplacer("8883", port, "/usr/lib/topicacl/topicacl.so", plugin, "mosquitto -c", mosquitto+" -c",
		"& sleep 1", "& until (: </dev/tcp/127.0.0.1/"+port+") 2>/dev/null; do kill -0 $!; sleep 0.05; done")
	blocks := map[string]string{}
	for _, m := range regexp.MustCompile("(?s)```(\\w+)\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		blocks[m[1]] += local.Replace(m[2])
	}
	b.write("policy.lot", blocks["lot"])
	b.write("mosquitto.conf", "user "+me.Username+"\n"+blocks["text"])

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	shell := exec.CommandContext(ctx, "bash", "-euc", "trap 'kill $(jobs -p); wait' EXIT\n"+blocks["sh"])
	shell.Dir, shell.SysProcAttr = b.dir, &syscall.SysProcAttr{Setpgid: true}
	shell.Cancel = func() error { return syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) }
	printed, err := shell.CombinedOutput()
	require.NoError(t, err, "%s", printed)
	for line := range strings.Lines(blocks["output"]) {
		assert.Contains(t, string(printed), line)
	}
}
