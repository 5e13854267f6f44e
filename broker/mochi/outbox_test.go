package mochi_test

import (
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	wire "github.com/eclipse/paho.golang/packets"
	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

// session opens or resumes the session of a user, with a Receive Maximum unless that is 0.
func (r *rig) session(user string, window uint16, changes ...func(*wire.Connect)) *mqtttest.Wire {
	r.t.Helper()
	connect := wire.Connect{ClientID: user, Username: user, Properties: &wire.Properties{SessionExpiryInterval: new(uint32(600))}}
	if window > 0 {
		connect.Properties.ReceiveMaximum = &window
	}
	for _, change := range changes {
		change(&connect)
	}
	return mqtttest.Open(r.t, r.address, connect)
}

func (r *rig) client(id string) *mqtt.Client {
	r.t.Helper()
	cl, ok := r.server.Clients.Get(id)
	require.True(r.t, ok, id)
	return cl
}

func (r *rig) await(holds func() bool) {
	r.t.Helper()
	require.Eventually(r.t, holds, mqtttest.Patience, time.Millisecond)
}

// drop cuts a connection, and waits until the server has noticed.
func (r *rig) drop(w *mqtttest.Wire, id string) {
	r.t.Helper()
	cl := r.client(id)
	require.NoError(r.t, w.Close())
	r.await(cl.Closed)
}

// count publishes the numbers from first up to, but not including, end.
func (r *rig) count(first, end int, qos byte) {
	for i := first; i < end; i++ {
		assert.NoError(r.t, r.server.Publish("open/x", []byte(strconv.Itoa(i)), false, qos))
	}
}

// take requires those numbers in order, and no more than a window of them at a time.
func take(w *mqtttest.Wire, first, end, window int, qos byte) {
	for i := first; i < end; {
		var ids []uint16
		for ; i < end && len(ids) < window; i++ {
			ids = append(ids, w.Expect(strconv.Itoa(i)))
		}
		w.Sync()
		if qos == 2 {
			for _, id := range ids {
				w.Send(&wire.Pubrec{PacketID: id})
				mqtttest.Read[*wire.Pubrel](w)
			}
		}
		for _, id := range ids {
			if qos == 2 {
				w.Send(&wire.Pubcomp{PacketID: id})
			} else {
				w.Send(&wire.Puback{PacketID: id})
			}
		}
	}
	w.Sync()
}

func TestBacklogComesWholeAndInOrder(t *testing.T) {
	for _, qos := range []byte{1, 2} {
		r := start(t)
		bob := r.session("bob", 20).Listen("open/#", qos)
		r.count(0, 500, qos)
		take(bob, 0, 500, 20, qos)
		assert.Zero(t, r.server.Info.Clone().Inflight)
	}
}

func TestResumedQueueComesOnceAndInOrder(t *testing.T) {
	for window, atATime := range map[uint16]int{0: 100, 7: 7} {
		r := start(t)
		r.drop(r.session("bob", window).Listen("open/#", 1), "bob")
		r.count(0, 100, 1)
		take(r.session("bob", window), 0, 100, atATime, 1)
	}
}

func TestOrderOutlastsSeveralConnections(t *testing.T) {
	r := start(t)
	bob := r.session("bob", 5).Listen("open/#", 1)
	for range 65530 { // so that the ids start again in the middle
		_, err := r.client("bob").NextPacketID()
		require.NoError(t, err)
	}
	for i := 0; i < 40; i += 10 {
		r.count(i, i+10, 1)
		bob.Expect("0")
		bob = r.session("bob", 5)
	}
	take(bob, 0, 40, 5, 1)
}

func TestHeldBackMessageIsSentAgainUntilAcknowledged(t *testing.T) {
	r := start(t)
	bob := r.session("bob", 1).Listen("open/#", 1)
	r.count(0, 2, 1)
	bob.Send(&wire.Puback{PacketID: bob.Expect("0")})
	bob.Expect("1")
	r.drop(bob, "bob")
	take(r.session("bob", 1), 1, 2, 1, 1)
}

func TestResumedReleasesComeFirstAndInOrder(t *testing.T) {
	r := start(t)
	bob := r.session("bob", 20).Listen("open/#", 2)
	r.count(0, 21, 2)
	var ids []uint16
	for i := range 20 {
		ids = append(ids, bob.Expect(strconv.Itoa(i)))
	}
	for _, id := range ids {
		bob.Send(&wire.Pubrec{PacketID: id})
		mqtttest.Read[*wire.Pubrel](bob)
	}
	bob = r.session("bob", 1)
	for _, id := range ids {
		require.Equal(t, id, mqtttest.Read[*wire.Pubrel](bob).PacketID)
		bob.Send(&wire.Pubcomp{PacketID: id})
	}
	take(bob, 20, 21, 1, 2)
}

// In each case a message ends otherwise than by an acknowledgement.
func TestNoMessageKeepsItsPlaceInTheWindow(t *testing.T) {
	t.Run("refused by the client", func(t *testing.T) {
		r := start(t)
		bob := r.session("bob", 1).Listen("open/#", 2)
		r.count(0, 2, 2)
		bob.Send(&wire.Pubrec{PacketID: bob.Expect("0"), ReasonCode: 0x80})
		take(bob, 1, 2, 1, 2)
	})
	t.Run("too large for the client", func(t *testing.T) {
		r := start(t)
		bob := r.session("bob", 1, func(c *wire.Connect) { c.Properties.MaximumPacketSize = new(uint32(100)) }).Listen("open/#", 1)
		for i := range 3 {
			require.NoError(t, r.server.Publish("open/x", make([]byte, 100), false, 1))
			r.count(i, i+1, 1)
		}
		take(bob, 0, 3, 1, 1)
		assert.Zero(t, r.client("bob").State.Inflight.Len())
	})
	t.Run("no longer allowed", func(t *testing.T) {
		r := start(t)
		r.drop(r.session("ana", 1).Listen("#", 1), "ana")
		for i := range 3 {
			require.NoError(t, r.server.Publish("secret", []byte("secret"), false, 1))
			r.count(i, i+1, 1)
		}
		r.reload(`DEFINE RULE No WITH PRIORITY 0 FOR Subscribe TO TOPIC "secret" DENY`)
		take(r.session("ana", 1), 0, 3, 1, 1)
		assert.Zero(t, r.client("ana").State.Inflight.Len())
	})
	t.Run("expired, one after it was sent and one before", func(t *testing.T) {
		t.Parallel()
		r := start(t)
		bob, ana := r.session("bob", 1).Listen("open/#", 1), r.session("ana", 0)
		for _, payload := range []string{"sent", "held"} {
			ana.Send(&wire.Publish{Topic: "open/x", Payload: []byte(payload), QoS: 1, PacketID: 1, Properties: &wire.Properties{MessageExpiry: new(uint32(1))}})
			mqtttest.Read[*wire.Puback](ana)
		}
		ana.Sync()
		id := bob.Expect("sent")
		r.await(func() bool { return r.server.Info.Clone().Inflight == 0 })
		r.count(0, 1, 1)
		bob.Send(&wire.Puback{PacketID: id})
		take(bob, 0, 1, 1, 1)
	})
}

func TestClientsPacketIDsAreItsOwn(t *testing.T) {
	r := start(t)
	ana, bob := r.session("ana", 0).Listen("other", 0), r.session("bob", 1).Listen("open/#", 1)
	r.count(0, 6, 1) // They have the ids from 1 to 6.
	bob.Expect("0")

	bob.Listen("open/more", 1)
	bob.Send(&wire.Unsubscribe{PacketID: 2, Topics: []string{"open/more"}})
	assert.Equal(t, []byte{0}, mqtttest.Read[*wire.Unsuback](bob).Reasons)
	bob.Send(&wire.Publish{Topic: "other", Payload: []byte("QoS 1"), QoS: 1, PacketID: 3})
	mqtttest.Read[*wire.Puback](bob)
	for _, id := range []uint16{1, 4, 4} { // The last is a retransmission.
		bob.Send(&wire.Publish{Topic: "other", Payload: []byte("QoS 2"), QoS: 2, PacketID: id})
		mqtttest.Read[*wire.Pubrec](bob)
	}
	bob.Send(&wire.Puback{PacketID: 1})
	bob.Expect("1")
	for _, id := range []uint16{1, 4} {
		bob.Send(&wire.Pubrel{PacketID: id})
		assert.Zero(t, mqtttest.Read[*wire.Pubcomp](bob).ReasonCode)
	}
	bob.Publish("other", "end")
	for _, payload := range []string{"QoS 1", "QoS 2", "QoS 2", "end"} {
		ana.Expect(payload)
	}
	take(r.session("bob", 1), 1, 6, 1, 1)
}

// capable changes the server's capabilities before it serves.
type capable struct {
	mqtt.HookBase
	change func(*mqtt.Capabilities)
}

func (c *capable) Init(any) error {
	c.change(c.Opts.Capabilities)
	return nil
}

func TestReceivingDoesNotUseUpTheRightToPublish(t *testing.T) {
	r := start(t, &capable{change: func(c *mqtt.Capabilities) { c.ReceiveMaximum = 1 }})
	bob := r.session("bob", 0).Listen("open/#", 2)
	r.count(0, 1, 2)
	bob.Send(&wire.Pubrec{PacketID: bob.Expect("0")})
	mqtttest.Read[*wire.Pubrel](bob)
	bob.Publish("other", "")
	bob.Sync()
}

// busy stands for publishers whose messages come while a session changes hands.
type busy struct {
	mqtt.HookBase
	publisher atomic.Pointer[func()]
}

func (b *busy) publish() {
	if publisher := b.publisher.Load(); publisher != nil {
		(*publisher)()
	}
}

func (*busy) Provides(event byte) bool {
	return event == mqtt.OnQosDropped || event == mqtt.OnPacketEncode || event == mqtt.OnSessionEstablished
}

func (b *busy) OnQosDropped(*mqtt.Client, packets.Packet)         { b.publish() }
func (b *busy) OnSessionEstablished(*mqtt.Client, packets.Packet) { b.publish() }

func (b *busy) OnPacketEncode(_ *mqtt.Client, pk packets.Packet) packets.Packet {
	if pk.FixedHeader.Type == packets.Connack {
		b.publish()
	}
	return pk
}

func TestMessagesThatComeDuringAResume(t *testing.T) {
	b := new(busy)
	r := start(t, b)
	r.drop(r.session("bob", 2).Listen("open/#", 1), "bob")
	r.count(0, 3, 1)
	next := 3
	b.publisher.Store(new(func() {
		r.count(next, next+1, 1)
		next++
	}))
	// One comes for each of the three that leave the old client, and two later.
	take(r.session("bob", 2), 0, 8, 2, 1)
}

func TestNothingComesBeforeTheCONNACK(t *testing.T) {
	b := new(busy)
	r := start(t, b)
	r.drop(r.session("bob", 0).Listen("open/#", 0), "bob")
	b.publisher.Store(new(func() {
		r.count(0, 1, 0)
		time.Sleep(20 * time.Millisecond) // Its time to overtake.
	}))
	r.session("bob", 0).Expect("0")
}

func TestTakeoverFromAClientThatDoesNotRead(t *testing.T) {
	t.Parallel()
	r := start(t)
	stuck := r.session("bob", 0).Listen("open/#", 0)
	require.NoError(t, r.server.Publish("open/x", []byte(strings.Repeat("x", 32<<20)), false, 0))
	_, err := stuck.Read(make([]byte, 1))
	require.NoError(t, err)
	r.session("bob", 0).Sync()
}

// Both sides count their ids up from 1 here, and all the server's goroutines are at work.
func TestBusyClientThatPublishesToo(t *testing.T) {
	r := start(t)
	const total = 3000
	bob := r.session("bob", 10).Listen("open/#", 1)
	go r.count(0, total, 1)
	for next := 0; next < total; {
		if message, ok := mqtttest.Read[wire.Packet](bob).(*wire.Publish); ok {
			require.Equal(t, strconv.Itoa(next), string(message.Payload))
			next++
			bob.Send(&wire.Publish{Topic: "other", QoS: 1, PacketID: uint16(next + next%20)})
			bob.Send(&wire.Puback{PacketID: message.PacketID})
		}
	}
}

// A publisher has looked up the old client, and is held up until the new one has begun.
func TestMessageThatReachesTheOldClientLate(t *testing.T) {
	r := start(t)
	r.session("bob", 1).Listen("open/#", 1)
	old := r.client("bob")
	bob := r.session("bob", 1)
	bob.Sync()
	late := packets.Packet{
		FixedHeader: packets.FixedHeader{Type: packets.Publish, Qos: 1},
		PacketID:    1, TopicName: "open/x", Payload: []byte("0"), Created: time.Now().Unix(),
	}
	old.State.Inflight.Set(late)
	r.hook.Events().OnQosPublish(old, late, late.Created, 0)
	r.count(1, 2, 1)
	take(bob, 0, 2, 1, 1)
}

// store keeps the payloads of queued messages, as a storage hook does.
type store struct {
	mqtt.HookBase
	queued sync.Map
}

func (*store) Provides(event byte) bool {
	return event == mqtt.OnQosPublish || event == mqtt.OnQosDropped || event == mqtt.OnQosComplete
}

func (s *store) OnQosPublish(_ *mqtt.Client, pk packets.Packet, _ int64, _ int) {
	s.queued.Store(pk.PacketID, string(pk.Payload))
}
func (s *store) OnQosDropped(_ *mqtt.Client, pk packets.Packet)  { s.queued.Delete(pk.PacketID) }
func (s *store) OnQosComplete(_ *mqtt.Client, pk packets.Packet) { s.queued.Delete(pk.PacketID) }

func TestStorageHookKeepsTheQueueOfAResumedSession(t *testing.T) {
	s := new(store)
	r := start(t, s)
	r.drop(r.session("bob", 1).Listen("open/#", 1), "bob")
	r.count(0, 3, 1)
	bob := r.session("bob", 1)
	bob.Send(&wire.Puback{PacketID: bob.Expect("0")})
	bob.Expect("1")
	var payloads []string
	for _, payload := range s.queued.Range {
		payloads = append(payloads, payload.(string))
	}
	assert.ElementsMatch(t, []string{"1", "2"}, payloads)
	assert.EqualValues(t, 2, r.server.Info.Clone().Inflight)
}
