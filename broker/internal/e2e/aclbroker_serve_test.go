//go:build unix

package e2e

import (
	"net"
	"strings"
	"syscall"
	"testing"

	"github.com/eclipse/paho.golang/packets"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

// begin opens connections that say this much, and no more.
func (b *broker) begin(openings ...string) {
	for _, opening := range openings {
		conn, err := net.Dial("tcp", b.address)
		require.NoError(b.t, err)
		b.t.Cleanup(func() { _ = conn.Close() })
		_, err = conn.Write([]byte(opening))
		require.NoError(b.t, err)
	}
}

func (b *broker) wire(name string) *mqtttest.Wire {
	return mqtttest.Open(b.t, b.address, packets.Connect{ClientID: name, Username: name, Password: []byte(password)})
}

func TestACLBrokerStopsWhateverItsClientsDo(t *testing.T) {
	t.Parallel()
	for name, hinder := range map[string]func(*broker){
		"no CONNECT": func(b *broker) {
			b.start()
			b.begin("", "\x10\x20\x00")
			b.connect("ana")
		},
		"no end to the TLS handshake": func(b *broker) {
			server := b.certify("server")
			b.args = []string{"--tls-cert", b.path("server.crt"), "--tls-key", b.path("server.key")}
			b.start()
			b.begin("", "\x16\x03\x01")
			b.connect("ana", overTLS(server))
		},
		"no reading": func(b *broker) {
			b.start()
			stuck := b.wire("bob").Listen("open/x", 0)
			b.wire("ana").Publish("open/x", strings.Repeat("x", 15<<20))
			_, err := stuck.Read(make([]byte, 1))
			require.NoError(b.t, err)
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBroker(t, false, true)
			hinder(b)
			b.signal(syscall.SIGTERM)
			assert.Zero(t, b.wait())
		})
	}
}

func TestACLBrokerSaysThatItStops(t *testing.T) {
	b := newBroker(t, false, true)
	b.start()
	ana := b.wire("ana")
	b.signal(syscall.SIGTERM)
	assert.EqualValues(t, packets.DisconnectServerShuttingDown, mqtttest.Read[*packets.Disconnect](ana).ReasonCode)
}

// The server tells an MQTT 5 subscriber when it means to drop a message.
func TestACLBrokerKeepsAMessageAsLongAsItsSenderSays(t *testing.T) {
	b := newBroker(t, false, true)
	b.start()
	const week = 7 * 24 * 60 * 60
	ana := b.wire("ana")
	ana.Send(&packets.Publish{Topic: "open/ever", Payload: []byte("x"), Retain: true})
	ana.Send(&packets.Publish{Topic: "open/week", Payload: []byte("x"), Retain: true, Properties: &packets.Properties{MessageExpiry: new(uint32(week))}})
	assert.Nil(t, mqtttest.Read[*packets.Publish](ana.Listen("open/ever", 0)).Properties.MessageExpiry)
	assert.InDelta(t, week, *mqtttest.Read[*packets.Publish](ana.Listen("open/week", 0)).Properties.MessageExpiry, 600)
}

func TestACLBrokerLogsWhatASlowClientLoses(t *testing.T) {
	b := newBroker(t, false, true)
	b.start()
	b.wire("bob").Listen("open/x", 0)
	ana := b.wire("ana")
	ana.Publish("open/x", strings.Repeat("x", 15<<20))
	for range 9000 {
		ana.Publish("open/x", "x")
	}
	b.awaitLog(`dropping messages for a client that reads too slowly.* client=bob`, 1)
	ana.Sync()
	assert.Less(t, b.logged("dropping messages"), 100)
}
