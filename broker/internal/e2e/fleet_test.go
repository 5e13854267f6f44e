//go:build unix

package e2e

import (
	"flag"
	"fmt"
	"regexp"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/fleettest"
)

var absence = flag.Int("absence", 520, "the single changes that a killed broker misses; 512 make a summary")

// follow has the broker take its policy from a new store.
func (b *broker) follow() *fleettest.Store {
	store := fleettest.Start(b.t)
	b.options = []string{"fleet-url=" + store.URL(), "fleet-cache=" + b.path("cache"), "fleet-node=test", "metrics=127.0.0.1:0"}
	return store
}

func (b *broker) awaitRevision(number uint64) {
	b.t.Helper()
	line := regexp.MustCompile(fmt.Sprintf("topicacl_fleet_revision %d\n", number))
	eventually(b.t, "the revision is in force", func() bool { return line.MatchString(b.scrape()) })
}

func TestFleet(t *testing.T) {
	onBoth(t, func(b *broker) {
		store := b.follow()
		b.start()
		b.awaitLog("denying everything", 1)
		assert.ErrorIs(b.t, b.dial("admin"), mqtttest.ErrRefused)

		push := func(policy string) { b.awaitRevision(store.Push(b.t, policy, b.read("users.json"))) }
		push(b.read("policy.lot"))
		admin, ana := b.connect("admin"), b.connect("ana").Listen("secret/#", "open/#")
		assert.Contains(b.t, b.ask(admin, "-addRule "+extra).Error, "aclfleet push")
		assert.Contains(b.t, b.ask(admin, "-removeRule OpenRead").Error, "aclfleet push")
		admin.Publish("secret/x", "before")
		ana.Expect("before")

		b.signal(syscall.SIGHUP)
		push(b.read("policy.lot") + noSecretReads)
		admin.Publish("secret/x", "after")
		admin.Publish("open/x", "end")
		ana.Expect("end")

		b.signal(syscall.SIGTERM)
		assert.Zero(b.t, b.wait())
		store.Stop()
		b.start()
		ana = b.connect("ana")
		assert.True(b.t, ana.Subscribe("open/x"), "the cached revision serves")
		assert.False(b.t, ana.Subscribe("secret/x"))
	})
}

func TestBrokerKilledAmongAFleetsSingleChanges(t *testing.T) {
	onBoth(t, func(b *broker) {
		store := b.follow()
		store.Push(b.t, b.read("policy.lot"), b.read("users.json"))
		editor, err := fleet.NewEditor(b.t.Context(), fleet.Server{URL: store.URL()}, "")
		require.NoError(b.t, err)
		defer editor.Close()
		tag := func(c fleet.Change, name, tag string) uint64 {
			c.SetUser(name, decide.User{Tags: []string{tag}})
			number, err := editor.Apply(b.t.Context(), &c)
			require.NoError(b.t, err)
			return number
		}
		kill := func() {
			b.signal(syscall.SIGKILL)
			b.wait()
		}
		enrol := func(n int) {
			for i := range n {
				tag(fleet.Change{NoWait: true}, fmt.Sprint("device-", i), "Writer")
			}
		}
		b.start()
		b.awaitRevision(1)
		require.NoError(b.t, b.dial("bob"))
		tag(fleet.Change{MinNodes: 1}, "bob", "Banned")
		assert.ErrorIs(b.t, b.dial("bob"), mqtttest.ErrRefused, "as soon as the change has returned")

		enrol(20)
		kill()
		store.Stop()
		b.start()
		assert.ErrorIs(b.t, b.dial("bob"), mqtttest.ErrRefused, "by the cache")
		assert.NoError(b.t, b.dial("ana"))

		kill()
		store.Restart(b.t)
		tag(fleet.Change{NoWait: true}, "ana", "Banned")
		enrol(*absence)
		last := tag(fleet.Change{NoWait: true}, "bob", "Reader")
		b.start()
		b.awaitRevision(last)
		assert.ErrorIs(b.t, b.dial("ana"), mqtttest.ErrRefused)
		assert.NoError(b.t, b.dial("bob"))
		assert.Contains(b.t, b.scrape(), fmt.Sprintf("topicacl_users %d\n", 3+*absence))
	})
}
