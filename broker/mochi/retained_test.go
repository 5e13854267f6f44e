package mochi_test

import (
	"os"
	"strconv"
	"testing"

	wire "github.com/eclipse/paho.golang/packets"
	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

// reload puts these rules in force beside the usual ones.
func (r *rig) reload(rules string) {
	r.t.Helper()
	require.NoError(r.t, os.WriteFile(r.policy, []byte(policy+rules), 0o600))
	require.NoError(r.t, r.hook.Reload())
}

// retain leaves a message on each topic, with the topic as its payload.
func (r *rig) retain(topics ...string) {
	for _, topic := range topics {
		require.NoError(r.t, r.server.Publish(topic, []byte(topic), true, 2))
	}
}

func (r *rig) retainMany(n int) {
	for i := range n {
		r.retain("open/" + strconv.Itoa(i))
	}
}

// collect acknowledges n messages, and returns their payloads.
func collect(t *testing.T, w *mqtttest.Wire, n int) (payloads []string) {
	t.Helper()
	for releases := 0; len(payloads) < n || releases > 0; {
		switch p := mqtttest.Read[wire.Packet](w).(type) {
		case *wire.Pubrel:
			w.Send(&wire.Pubcomp{PacketID: p.PacketID})
			releases--
		case *wire.Publish:
			payloads = append(payloads, string(p.Payload))
			switch p.QoS {
			case 1:
				w.Send(&wire.Puback{PacketID: p.PacketID})
			case 2:
				w.Send(&wire.Pubrec{PacketID: p.PacketID})
				releases++
			}
		default:
			require.Failf(t, "not a delivery", "%v", p)
		}
	}
	return payloads
}

func distinct(payloads []string) int {
	seen := map[string]bool{}
	for _, payload := range payloads {
		seen[payload] = true
	}
	return len(seen)
}

func TestAllRetainedMessagesCome(t *testing.T) {
	const n = 12_000
	r := start(t)
	r.retainMany(n)
	for qos := range byte(3) {
		bob := r.session("bob"+strconv.Itoa(int(qos)), 0).Listen("open/#", qos)
		assert.Equal(t, n, distinct(collect(t, bob, n)))
		bob.Sync()
	}
	assert.Zero(t, r.server.Info.Clone().Inflight)
}

func smallQueues() mqtt.Hook {
	return &capable{change: func(c *mqtt.Capabilities) { c.MaximumInflight, c.MaximumClientWritesPending = 50, 50 }}
}

func TestRetainedMessagesLeaveRoomForLiveOnes(t *testing.T) {
	r := start(t, smallQueues())
	r.retainMany(200)
	bob := r.session("bob", 0).Listen("open/#", 1)
	r.await(func() bool { return r.client("bob").State.Inflight.Len() > 0 })
	r.count(0, 3, 1)
	got := collect(t, bob, 203)
	assert.Equal(t, []string{"0", "1", "2"}, got[200:])
}

func TestRetainedMessagesOutlastTheConnection(t *testing.T) {
	r := start(t, smallQueues())
	r.retainMany(200)
	bob := r.session("bob", 1).Listen("open/#", 1)
	mqtttest.Read[*wire.Publish](bob)
	r.drop(bob, "bob")
	bob = r.session("bob", 1)
	assert.Equal(t, 200, distinct(collect(t, bob, 200)))
	bob.Sync()

	mqtttest.Read[*wire.Publish](bob.Listen("open/#", 1))
	r.session("bob", 1, func(c *wire.Connect) { c.CleanStart = true }).Sync()
}

func TestWaitingRetainedMessagesFollowAChange(t *testing.T) {
	for name, rule := range map[string]string{
		"reader": `DEFINE RULE No WITH PRIORITY 0 FOR Subscribe TO TOPIC "open/#" DENY`,
		"filter": `DEFINE RULE No WITH PRIORITY 0 FOR SubscribeFilter TO TOPIC "open/#" DENY`,
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t)
			r.retainMany(5)
			bob := r.session("bob", 1).Listen("open/#", 1)
			first := mqtttest.Read[*wire.Publish](bob)
			r.reload(rule)
			bob.Send(&wire.Puback{PacketID: first.PacketID})
			bob.Sync()
		})
	}
}

func TestRetainHandling(t *testing.T) {
	r := start(t)
	r.retain("open/x")
	bob := r.session("bob", 0)
	for _, step := range []struct {
		filter   string
		handling byte
		comes    bool
	}{{"open/x", 1, true}, {"open/x", 1, false}, {"open/x", 0, true}, {"open/+", 2, false}, {"$share/g/open/x", 0, false}} {
		bob.Send(&wire.Subscribe{
			PacketID: 1, Properties: &wire.Properties{SubscriptionIdentifier: new(7)},
			Subscriptions: []wire.SubOptions{{Topic: step.filter, RetainHandling: step.handling}},
		})
		mqtttest.Read[*wire.Suback](bob)
		if step.comes {
			m := mqtttest.Read[*wire.Publish](bob)
			assert.True(t, m.Retain)
			assert.Equal(t, new(7), m.Properties.SubscriptionIdentifier)
		}
		bob.Sync()
	}
}

func TestRevokedSendersRetainedMessageIsWithheld(t *testing.T) {
	const sys = "DEFINE RULE Sys WITH PRIORITY 5 FOR PublishSys ALLOW DEFINE RULE ReadSys WITH PRIORITY 5 FOR SubscribeSys ALLOW\n"
	r := start(t)
	r.reload(sys)
	watcher := r.session("watcher", 0).Listen("open/will/+", 0)
	for _, contentType := range []string{"", "plain"} {
		r.leaveWill("open/will/"+contentType, packets.Properties{ContentType: contentType})
		watcher.Expect("will")
		r.await(func() bool { return r.server.Info.Clone().ClientsConnected == 1 })
	}
	bob := r.session("bob", 0)
	for _, topic := range []string{"open/bob", "open/replaced", "$SYS/bob"} {
		bob.Send(&wire.Publish{Topic: topic, Payload: []byte("bob's"), Retain: true})
	}
	bob.Sync()
	r.retain("open/replaced")

	ana := r.session("ana", 0)
	for _, rule := range []string{
		`FOR Connect IF USER IS "bob" THEN DENY`,
		`FOR Connect IF USER IS "bob" AND ADDRESS IN "127.0.0.0/8" THEN DENY`,
	} {
		r.reload(sys + "DEFINE RULE No WITH PRIORITY 0 " + rule)
		ana.Listen("$SYS/bob", 0).Listen("open/#", 0).Expect("open/replaced")
		ana.Sync()
	}
	r.reload(sys + `DEFINE RULE No WITH PRIORITY 0 FOR Publish TO TOPIC "open/bob" DENY`)
	ana.Listen("open/bob", 0).Sync()

	r.reload(sys + `DEFINE RULE Near WITH PRIORITY 0 FOR Publish IF ADDRESS IN "127.0.0.0/8" THEN ALLOW ELSE DENY`)
	assert.Len(t, collect(t, ana.Listen("open/#", 0), 4), 4, "they are withheld, not deleted")
	ana.Listen("$SYS/bob", 0).Expect("bob's")
}

func TestCheckOfARetainedMessagesSenderDoesNotAllocate(t *testing.T) {
	r := start(t)
	bob := r.session("bob", 0)
	bob.Send(&wire.Publish{Topic: "open/bob", Payload: []byte("bob's"), Retain: true})
	bob.Sync()
	kept, ok := r.server.Topics.Retained.Get("open/bob")
	require.True(t, ok)
	assert.Zero(t, testing.AllocsPerRun(100, func() { r.hook.StillAllowed(&kept) }))
}
