//go:build unix

package e2e

import (
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/eclipse/paho.golang/packets"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

func TestACLBrokerDisconnectsADeletedUser(t *testing.T) {
	t.Parallel()
	for _, way := range []string{"SIGHUP", "watcher"} {
		t.Run(way, func(t *testing.T) {
			b := newBroker(t, false, true)
			b.args = []string{"--allow-anonymous"}
			if way == "watcher" {
				b.watch()
			}
			b.start()
			ana, bob := b.wire("ana").Listen("open/x", 0), b.wire("bob")
			nameless := mqtttest.Open(t, b.address, packets.Connect{ClientID: "nameless"})
			// This one is kept from taking its DISCONNECT.
			stuck := mqtttest.Open(t, b.address, packets.Connect{ClientID: "stuck", Username: "ana", Password: []byte(password)})
			stuck.Listen("open/large", 0)
			bob.Publish("open/large", strings.Repeat("x", 15<<20))
			_, err := stuck.Read(make([]byte, 1))
			require.NoError(t, err)

			changed := strings.Replace(b.read("passwords"), "bob:$7$1$", "bob:$7$2$", 1)
			b.write("passwords", regexp.MustCompile(`ana:.*\n`).ReplaceAllString(changed, ""))
			if way == "SIGHUP" {
				b.signal(syscall.SIGHUP)
			}
			assert.EqualValues(t, packets.DisconnectNotAuthorized, mqtttest.Read[*packets.Disconnect](ana).ReasonCode)
			b.awaitLog(`password was deleted.* client=(ana|stuck) user=ana`, 2)
			bob.Sync()
			nameless.Sync()
		})
	}
}

func TestACLBrokerKeepsItsPasswordsWhenTheFileIsEmptied(t *testing.T) {
	b := newBroker(t, false, true)
	b.start()
	b.write("passwords", "\n")
	b.reloadAfter(func() { b.signal(syscall.SIGHUP) })
	assert.Equal(t, 1, b.logged("old passwords stay in force.*has become empty"))
	assert.NoError(t, b.dial("ana"))

	b.write("passwords", "# no one\n")
	b.reloadAfter(func() { b.signal(syscall.SIGHUP) })
	assert.ErrorIs(t, b.dial("ana"), mqtttest.ErrRefused)
}
