package mqtttest

import (
	"net"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"
	"github.com/stretchr/testify/require"
)

// A Wire is an MQTT 5 connection that sends only what it is told to, for tests of
// acknowledgements and packet ids.
type Wire struct {
	net.Conn
	t *testing.T
}

// Open connects, and requires that the first packet to come accepts the connection.
func Open(t *testing.T, address string, connect packets.Connect) *Wire {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	w := &Wire{conn, t}
	connect.ProtocolName, connect.ProtocolVersion = "MQTT", 5
	connect.UsernameFlag, connect.PasswordFlag = connect.Username != "", connect.Password != nil
	w.Send(&connect)
	require.Zero(t, Read[*packets.Connack](w).ReasonCode)
	return w
}

// Send writes a packet.
func (w *Wire) Send(packet packets.Packet) {
	w.t.Helper()
	_, err := packet.WriteTo(w.Conn)
	require.NoError(w.t, err)
}

// Read requires that the next packet is a P.
func Read[P packets.Packet](w *Wire) P {
	w.t.Helper()
	require.NoError(w.t, w.SetReadDeadline(time.Now().Add(Patience)))
	control, err := packets.ReadPacket(w.Conn)
	require.NoError(w.t, err)
	packet, ok := control.Content.(P)
	require.True(w.t, ok, "want %T, got %s", packet, control)
	return packet
}

// Listen subscribes to a filter that must be accepted, and returns w.
func (w *Wire) Listen(filter string, qos byte) *Wire {
	w.t.Helper()
	w.Send(&packets.Subscribe{PacketID: 1, Subscriptions: []packets.SubOptions{{Topic: filter, QoS: qos}}})
	require.Equal(w.t, []byte{qos}, Read[*packets.Suback](w).Reasons)
	return w
}

// Expect requires that the next packet is a message with this payload, and returns its id.
func (w *Wire) Expect(payload string) uint16 {
	w.t.Helper()
	message := Read[*packets.Publish](w)
	require.Equal(w.t, payload, string(message.Payload))
	return message.PacketID
}

// Sync requires that nothing comes before the answer to a ping.
func (w *Wire) Sync() {
	w.t.Helper()
	w.Send(&packets.Pingreq{})
	Read[*packets.Pingresp](w)
}

// Publish sends at QoS 0.
func (w *Wire) Publish(topic, payload string) {
	w.t.Helper()
	w.Send(&packets.Publish{Topic: topic, Payload: []byte(payload)})
}
