package mochi_test

import (
	"bytes"
	"io"
	"net"
	"testing"
	"time"

	wire "github.com/eclipse/paho.golang/packets"
	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

// greet sends a CONNECT, and returns the start of the CONNACK.
func (r *rig) greet(connect []byte) (net.Conn, []byte) {
	conn, err := net.Dial("tcp", r.address)
	require.NoError(r.t, err)
	r.t.Cleanup(func() { _ = conn.Close() })
	require.NoError(r.t, conn.SetDeadline(time.Now().Add(mqtttest.Patience)))
	_, err = conn.Write(connect)
	require.NoError(r.t, err)
	got := make([]byte, 4)
	_, err = io.ReadFull(conn, got)
	require.NoError(r.t, err)
	return conn, got
}

// leaveWill makes a retained will of bob's due. Paho would leave out its properties.
func (r *rig) leaveWill(topic string, properties packets.Properties) {
	var connect bytes.Buffer
	require.NoError(r.t, (&packets.Packet{
		FixedHeader: packets.FixedHeader{Type: packets.Connect}, ProtocolVersion: 5, Mods: packets.Mods{AllowResponseInfo: true},
		Properties: packets.Properties{SessionExpiryInterval: 600, SessionExpiryIntervalFlag: true},
		Connect: packets.ConnectParams{
			ProtocolName: []byte("MQTT"), ClientIdentifier: topic, UsernameFlag: true, Username: []byte("bob"),
			WillFlag: true, WillRetain: true, WillTopic: topic, WillPayload: []byte("will"), WillProperties: properties,
		},
	}).ConnectEncode(&connect))
	conn, _ := r.greet(connect.Bytes())
	require.NoError(r.t, conn.Close())
}

func TestWillKeepsItsProperties(t *testing.T) {
	t.Parallel()
	r := start(t)
	ana := r.session("ana", 0).Listen("open/will", 0)
	for _, delay := range []uint32{0, 1} {
		r.leaveWill("open/will", packets.Properties{
			WillDelayInterval: delay, MessageExpiryInterval: 600, PayloadFormat: 1, PayloadFormatFlag: true, ContentType: "text/plain",
			ResponseTopic: "open/reply", CorrelationData: []byte("42"), User: []packets.UserProperty{{Key: "k", Val: "v"}},
		})
		got := mqtttest.Read[*wire.Publish](ana).Properties
		assert.InDelta(t, 600, *got.MessageExpiry, 60)
		assert.Equal(t, &wire.Properties{
			MessageExpiry: got.MessageExpiry, PayloadFormat: new(byte(1)), ContentType: "text/plain",
			ResponseTopic: "open/reply", CorrelationData: []byte("42"), User: []wire.User{{Key: "k", Value: "v"}},
		}, got)
	}

	r.leaveWill("open/will", packets.Properties{MessageExpiryInterval: 1})
	ana.Expect("will")
	r.await(func() bool { _, kept := r.server.Topics.Retained.Get("open/will"); return !kept })
}

func TestDisplacedConnectionsWillComesBeforeItsSuccessorsMessages(t *testing.T) {
	r := start(t, &pause{event: mqtt.OnWill, run: func(*mqtt.Client) { time.Sleep(20 * time.Millisecond) }})
	ana := r.session("ana", 0).Listen("open/will", 0)
	r.session("bob", 0, delayedWill, func(c *wire.Connect) { c.WillProperties = nil }).Sync()
	r.session("bob", 0).Publish("open/will", "online")
	ana.Expect("will")
	ana.Expect("online")
}

func TestWillOfAConnectionThatIsClosedBetweenTwoPackets(t *testing.T) {
	r := start(t, &pause{event: mqtt.OnPacketProcessed, run: func(cl *mqtt.Client) {
		if cl.ID != "ana" {
			cl.Stop(packets.ErrAdministrativeAction)
		}
	}})
	ana := r.session("ana", 0).Listen("open/will", 0)
	r.session("polite", 0, delayedWill, expiry(nil)).Send(&wire.Disconnect{})
	r.await(func() bool { _, ok := r.server.Clients.Get("polite"); return !ok })
	ana.Sync()
	r.session("bob", 0, delayedWill, expiry(nil)).Sync()
	ana.Expect("will")
	ana.Sync()
}

func TestPublishToSys(t *testing.T) {
	r := start(t)
	r.reload(`DEFINE RULE Sys WITH PRIORITY 0 FOR PublishSys TO TOPIC "$SYS/link/#" ALLOW
		DEFINE RULE ReadSys WITH PRIORITY 0 FOR SubscribeSys ALLOW`)
	ana, bob := r.session("ana", 0).Listen("$SYS/link/#", 0).Listen("$SYS/other", 0), r.session("bob", 0)
	bob.Publish("$SYS/other", "denied")
	bob.Send(&wire.Publish{Topic: "$SYS/other", Payload: []byte("denied"), QoS: 1, PacketID: 1})
	assert.EqualValues(t, 0x87, mqtttest.Read[*wire.Puback](bob).ReasonCode)
	bob.Publish("$SYS/link/x", "0")
	bob.Send(&wire.Publish{Topic: "$SYS/link/x", Payload: []byte("1"), QoS: 1, PacketID: 1})
	assert.Zero(t, mqtttest.Read[*wire.Puback](bob).ReasonCode)
	for range 2 {
		bob.Send(&wire.Publish{Topic: "$SYS/link/x", Payload: []byte("2"), QoS: 2, PacketID: 1})
		assert.Zero(t, mqtttest.Read[*wire.Pubrec](bob).ReasonCode)
	}
	bob.Send(&wire.Pubrel{PacketID: 1})
	assert.Zero(t, mqtttest.Read[*wire.Pubcomp](bob).ReasonCode)
	bob.Publish("$SYS/link/x", "3")
	take(ana, 0, 4, 4, 0)
}

// After a failure in a PUBREC no PUBREL comes, and the next message of that id would pass for a repeat.
func TestRepeatedQoS2PublishIsAcknowledged(t *testing.T) {
	bob := start(t).session("bob", 0)
	for _, again := range []bool{false, true} {
		bob.Send(&wire.Publish{Topic: "open/x", QoS: 2, PacketID: 1, Duplicate: again})
		assert.Zero(t, mqtttest.Read[*wire.Pubrec](bob).ReasonCode)
	}
}

func TestProtocolLevels(t *testing.T) {
	r := start(t)
	for level, code := range map[string]byte{"\x00\x04MQTT\x84": 0, "\x00\x06MQIsdp\x83": 0, "\x00\x04MQTT\x06": 1} {
		body := level + "\x02\x00\x3c\x00\x01c"
		_, got := r.greet(append([]byte{0x10, byte(len(body))}, body...))
		assert.Equal(t, []byte{0x20, 2, 0, code}, got, "%q", level)
	}
}
