//go:build unix

package e2e

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/launch"
	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

func newBroker21(t *testing.T) *broker {
	t.Helper()
	b := newBroker(t, true, true)
	if b.older(2_01_00) {
		t.Skip("this needs Mosquitto 2.1; name one in TOPICACL_MOSQUITTO")
	}
	return b
}

// use returns the lines that load topicacl under a name, for the listener before them.
func (b *broker) use(name string) []string {
	lines := b.pluginLines()[1:]
	lines[0] = strings.Replace(lines[0], "plugin", "plugin_load "+name, 1)
	return append(lines, "plugin_use "+name)
}

func (b *broker) usePasswords() []string {
	return []string{
		"plugin_load passwords " + b.bundled("password_file"), "plugin_opt_password_file " + b.path("passwords"), "plugin_use passwords",
	}
}

func TestMosquitto21PluginUse(t *testing.T) {
	b, same, different := newBroker21(t), freeAddress(t), freeAddress(t)
	b.write("other.lot", extra)
	other := *b
	other.options = []string{"policy=" + b.path("other.lot")}
	loadOther := other.use("other")
	b.before = loadOther[:len(loadOther)-1] // before the passwords
	b.secure = slices.Concat(b.use("acl"), b.usePasswords())
	b.after = []string{
		launch.Listener(same), "plugin_use acl", "plugin_use passwords", launch.Listener(different), "plugin_use other", "plugin_use passwords",
	}
	b.start()
	for i := range 2 {
		assert.ErrorIs(t, b.dial("eve"), mqtttest.ErrRefused)
		assert.ErrorIs(t, b.dial("ana", func(o *mqtttest.Options) { o.Password = "wrong" }), mqtttest.ErrRefused)
		bob, outsider := mqtttest.Connect(t, same, b.as("bob")), mqtttest.Connect(t, different, b.as("ana"))
		assert.Equal(t, []bool{true, false}, []bool{bob.Subscribe("open/x"), bob.Subscribe("extra/x")})
		assert.Equal(t, []bool{false, true}, []bool{outsider.Subscribe("open/x"), outsider.Subscribe("extra/x")})
		b.signal(syscall.SIGHUP)
		b.awaitLog("policy loaded.*other.lot", i+2)
	}
	b.signal(syscall.SIGTERM)
	assert.Zero(t, b.wait())
}

func TestMosquitto21RefusesWhatWouldOverrideThePolicy(t *testing.T) {
	b := newBroker21(t)
	b.write("acl", "user bob\ntopic readwrite #\n")
	b.secure = slices.Concat(b.use("acl"), b.usePasswords())
	b.before = []string{"plugin " + b.bundled("acl_file"), "plugin_opt_acl_file " + b.path("acl")}
	b.refusesToStart("mosquitto.conf:1: an ACL file and topicacl")

	b.before, b.secure = nil, append(b.use("acl"), "password_file "+b.path("passwords"))
	b.refusesToStart("password_file would admit clients before")
}

func TestMosquittoRefusesTwoPoliciesForAllListeners(t *testing.T) {
	b := newBroker(t, true, true)
	other := *b
	other.options = b.options[:1]
	b.after = slices.Concat([]string{launch.Listener(freeAddress(t))}, other.pluginLines()[1:])
	b.refusesToStart("give each listener its own")
}

func TestMosquitto21HTTPListener(t *testing.T) {
	b, web := newBroker21(t), freeAddress(t)
	b.before = []string{"log_dest stderr", "log_dest topic"}
	b.after = []string{launch.Listener(web), "protocol http_api"}
	b.write("policy.lot", b.read("policy.lot")+`DEFINE RULE Web WITH PRIORITY 1 FOR Subscribe TO TOPIC "/api/#" IF USER IS "ana" THEN ALLOW`)
	b.start()
	getPath := func(user, path string) int {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+web+path, nil)
		assert.NoError(t, err)
		request.SetBasicAuth(user, password)
		response, err := http.DefaultClient.Do(request)
		if !assert.NoError(t, err) {
			return 0
		}
		_, _ = io.Copy(io.Discard, response.Body)
		assert.NoError(t, response.Body.Close())
		return response.StatusCode
	}
	get := func(user string) int { return getPath(user, "/api/v1/version") }
	assert.Equal(t, []int{200, 401}, []int{getPath("admin", "/api/v1/systree"), getPath("ana", "/api/v1/systree")})
	assert.Equal(t, []int{200, 401, 401}, []int{get("ana"), get("bob"), get("eve")})

	// The denials are published to a client that is busy with other messages.
	admin, bob := b.connect("admin").Listen("$SYS/broker/log/W", "open/#"), b.connect("bob")
	var requests sync.WaitGroup
	done := make(chan struct{})
	defer requests.Wait()
	defer close(done)
	requests.Go(func() {
		for range 20_000 {
			select {
			case <-done:
				return
			default:
				get("eve")
			}
		}
	})
	padding := strings.Repeat(".", 100_000)
	for i := 0; b.logged("denied op=connect client=http-api") < 25; i++ {
		require.Less(t, i, 100_000)
		payload := fmt.Sprint(i, padding)
		bob.Publish("open/x", payload)
		m := admin.Next()
		for ; m.Topic != "open/x"; m = admin.Next() {
			require.Contains(t, m.Payload, "topicacl: ")
		}
		require.True(t, m.Payload == payload) //nolint:testifylint // Equal would print them.
	}
}

func TestMosquitto21StoresNoDeniedWill(t *testing.T) {
	b := newBroker21(t)
	sqlite := []string{"plugin " + b.bundled("persist_sqlite"), "plugin_opt_db_file " + b.path("db")}
	b.before = sqlite
	b.refusesToStart("this plugin would answer before topicacl")

	b.before, b.after = nil, sqlite
	b.start()
	will := func(topic string) func(*mqtttest.Options) {
		return withWill(message{Topic: topic, Payload: topic, Retain: true})
	}
	b.connect("bob", withID("clean"), will("secret/clean")).Sync()
	b.connect("bob", withID("lasting"), resume, will("secret/lasting"), func(o *mqtttest.Options) { o.V5 = false }).Sync()
	b.connect("bob", will("open/will")).Sync()
	b.signal(syscall.SIGTERM)
	require.Zero(t, b.wait())

	b.start()
	b.awaitLog("Restored 1 will", 1)
	admin := b.connect("admin").Listen("#")
	admin.Publish("open/x", "end")
	admin.Expect("open/will", "end")
}
