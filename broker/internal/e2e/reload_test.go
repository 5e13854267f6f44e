//go:build unix

package e2e

import (
	"io"
	"net/http"
	"os"
	"regexp"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

const (
	broken     = "// a typo\nDEFINE RULE X WITH PRIORITY 1 FOR Subscrybe ALLOW\n"
	bobIsAdded = `{"users": {"bob": {"tags": ["Reader"]}}}`
)

func TestBrokenFileStopsTheStart(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.write("users.json", `{"users": {"ana": {"tag": []}}}`)
		b.refusesToStart("users.json:1:20: ")
		b.write("users.json", bobIsAdded)
		b.write("policy.lot", broken)
		b.refusesToStart("policy.lot:2:35: ")
		require.NoError(b.t, os.Remove(b.path("policy.lot")))
		b.refusesToStart("no such file")
		b.options = append(b.options, "user=x")
		b.refusesToStart("unknown")
	})
}

func TestReloadOnHangup(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.start()
		good, bob := b.read("policy.lot"), b.connect("bob")
		b.write("policy.lot", broken)
		b.write("users.json", bobIsAdded)
		b.signal(syscall.SIGHUP)
		b.awaitLog(`old policy stays in force.*policy.lot:2:35: `, 1)
		assert.True(b.t, bob.Subscribe("open/x"))
		assert.False(b.t, bob.Subscribe("secret/x"), "the good users file waits for the policy")
		assert.ErrorIs(b.t, b.dial("ana", func(o *mqtttest.Options) { o.Password = "wrong" }), mqtttest.ErrRefused)
		assert.NoError(b.t, b.dial("ana"), "the passwords outlive a failed reload")

		b.write("policy.lot", good)
		b.reloadAfter(func() { b.signal(syscall.SIGHUP) })
		assert.True(b.t, bob.Subscribe("secret/x"))

		b.signal(syscall.SIGTERM)
		assert.Zero(b.t, b.wait())
	})
}

func TestWatch(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.watch()
		b.start()
		good, bob := b.read("policy.lot"), b.connect("bob")
		b.reloadAfter(func() { b.write("users.json", bobIsAdded) })
		assert.True(b.t, bob.Subscribe("secret/x"))

		b.write("policy.lot", "")
		b.awaitLog("the file is empty", 1)
		b.write("policy.lot", broken)
		b.awaitLog("policy.lot:2:35: ", 1)
		assert.True(b.t, bob.Subscribe("secret/y"))

		b.write("new", good+noSecretReads)
		b.reloadAfter(func() { require.NoError(b.t, os.Rename(b.path("new"), b.path("policy.lot"))) })
		assert.False(b.t, bob.Subscribe("secret/z"))
	})
}

func (b *broker) scrape() string {
	url := regexp.MustCompile(`url=(\S+)`).FindStringSubmatch(b.log.String())
	require.NotNil(b.t, url)
	response, err := http.Get(url[1])
	require.NoError(b.t, err)
	body, err := io.ReadAll(response.Body)
	require.NoError(b.t, err)
	require.NoError(b.t, response.Body.Close())
	return string(body)
}

func TestMetrics(t *testing.T) {
	onBoth(t, func(b *broker) {
		b.options = append(b.options, "metrics=127.0.0.1:0", "count=true")
		b.start()
		bob := b.connect("bob").Listen("open/#")
		bob.Publish("secret/x", "denied")
		bob.Publish("open/x", "one")
		bob.Publish("open/x", "two")
		bob.Expect("one", "two")
		text := b.scrape()
		for _, line := range []string{
			`topicacl_rules 12`,
			`topicacl_users 2`,
			`topicacl_decisions_total{op="connect",outcome="allow"} 1`,
			`topicacl_decisions_total{op="publish",outcome="allow"} 2`,
			`topicacl_decisions_total{op="publish",outcome="deny"} 1`,
			`topicacl_decisions_total{op="subscribe",outcome="allow"} 1`,
			`topicacl_decisions_total{op="receive",outcome="allow"} 2`,
			`topicacl_rule_decisions_total{outcome="allow",rule="OpenRead"} 3`,
			`topicacl_rule_decisions_total{outcome="deny",rule="SecretWrite"} 1`,
		} {
			assert.Contains(b.t, text, line+"\n")
		}
	})
}
