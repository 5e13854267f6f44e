package mochi_test

import (
	"fmt"
	"log/slog"
	"runtime"
	"sync/atomic"
	"testing"
	"weak"

	wire "github.com/eclipse/paho.golang/packets"
	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

func expiry(seconds *uint32) func(*wire.Connect) {
	return func(c *wire.Connect) { c.Properties.SessionExpiryInterval = seconds }
}

func delayedWill(c *wire.Connect) {
	c.WillFlag, c.WillTopic, c.WillMessage = true, "open/will", []byte("will")
	c.WillProperties = &wire.Properties{WillDelayInterval: new(uint32(600))}
}

func TestExpiredSessionLeavesNothing(t *testing.T) {
	t.Parallel()
	r := start(t)
	r.drop(r.session("bob", 0, expiry(new(uint32(1)))).Listen("$share/g/open/#", 1).Listen("open/x", 1), "bob")
	r.count(0, 1, 1)
	r.await(func() bool { _, ok := r.server.Clients.Get("bob"); return !ok })
	assert.Zero(t, r.server.Info.Clone().Inflight)

	ana, namesake := r.session("ana", 0).Listen("$share/g/open/#", 1), r.session("bob", 0)
	r.count(0, 40, 1)
	take(ana, 0, 40, 40, 1)
	namesake.Sync()
}

func TestSharedGroupPrefersAMemberThatCanTakeTheMessage(t *testing.T) {
	const group = "$share/g/open/#"
	for name, join := range map[string]func(*rig){
		"without a session": func(r *rig) { r.server.Topics.Subscribe("bob", packets.Subscription{Filter: group}) },
		"offline":           func(r *rig) { r.drop(r.session("bob", 0).Listen(group, 1), "bob") },
		"with a full queue": func(r *rig) {
			r.session("bob", 0).Listen(group, 1)
			r.count(0, 50, 1)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, &capable{change: func(c *mqtt.Capabilities) { c.MaximumInflight = 50 }})
			join(r)
			ana := r.session("ana", 0).Listen(group, 1)
			r.count(0, 40, 1)
			take(ana, 0, 40, 40, 1)
		})
	}
	t.Run("all offline", func(t *testing.T) {
		r := start(t)
		r.drop(r.session("bob", 0).Listen(group, 0), "bob")
		r.drop(r.session("ana", 0).Listen(group, 1), "ana")
		r.count(0, 40, 1)
		take(r.session("ana", 0), 0, 40, 40, 1)
	})
}

func TestDelayedWillIsDueWhenItsSessionEnds(t *testing.T) {
	r := start(t)
	ana := r.session("ana", 0).Listen("open/will", 0)
	clean := func(c *wire.Connect) { c.CleanStart = true }

	r.drop(r.session("no session", 0, delayedWill, expiry(nil)), "no session")
	ana.Expect("will")

	r.drop(r.session("offline", 0, delayedWill), "offline")
	r.session("offline", 0, clean)
	ana.Expect("will")

	r.session("online", 0, delayedWill)
	r.session("online", 0, clean)
	ana.Expect("will")

	r.session("resumed", 0, delayedWill)
	r.session("resumed", 0).Sync()
	r.await(func() bool { return r.server.Info.Clone().ClientsConnected == 4 })
	r.session("resumed", 0, clean).Publish("open/will", "end")
	ana.Expect("end")
}

// The server's client has a queue of 64 KiB.
func TestHookKeepsNoClientThatTheServerHasDropped(t *testing.T) {
	r := start(t)
	bob := r.session("bob", 0, delayedWill)
	client := weak.Make(r.client("bob"))
	r.drop(bob, "bob")
	r.server.Clients.Delete("bob")
	r.await(func() bool {
		runtime.GC()
		return client.Value() == nil
	})
}

// The server forwards a QoS 2 message when it comes, so a PUBREL has nothing to release.
func TestNothingWaitsForItsPUBREL(t *testing.T) {
	r := start(t)
	ana, bob := r.session("ana", 0).Listen("open/#", 0), r.session("bob", 0)
	bob.Send(&wire.Publish{Topic: "open/x", Payload: []byte("while allowed"), QoS: 2, PacketID: 1})
	mqtttest.Read[*wire.Pubrec](bob)
	ana.Expect("while allowed")

	ana.Publish("$SYS/Coreflux/Command", `-addRule DEFINE RULE NoBob WITH PRIORITY 0 FOR Connect IF USER IS "bob" THEN DENY`)
	ana.Expect(`{"ok":true,"command":"addRule","rule":"NoBob"}`)
	expectBan(t, bob)
	ana.Publish("open/x", "end")
	ana.Expect("end")
}

func TestNoWillOnTheCommandTopics(t *testing.T) {
	r := start(t)
	r.connect("ana").Send(mqtttest.Message{Topic: "$SYS/Coreflux/Command", QoS: 1,
		Payload: "-addRule DEFINE RULE Sys WITH PRIORITY 0 FOR PublishSys ALLOW"})
	for topic, want := range map[string]error{
		"$SYS/other": nil, "$SYS/Coreflux/Command": mqtttest.ErrRefused, "$SYS/Coreflux/Command/Output": mqtttest.ErrRefused,
	} {
		_, err := mqtttest.Dial(t, r.address, mqtttest.Options{ID: topic, Will: &mqtttest.Message{Topic: topic, Payload: "x", Retain: true}})
		assert.ErrorIs(t, err, want, topic)
	}
}

// doorkeeper refuses everyone, early if the client's id says so, and counts its work.
type doorkeeper struct {
	mqtt.HookBase
	server *mqtt.Server
	asked  atomic.Int64
}

func (*doorkeeper) Provides(event byte) bool {
	return event == mqtt.OnConnect || event == mqtt.OnConnectAuthenticate
}

func (d *doorkeeper) OnConnect(cl *mqtt.Client, _ packets.Packet) error {
	if cl.ID != "early" {
		return nil
	}
	_ = d.server.SendConnack(cl, packets.ErrServerUnavailable, false, nil)
	return packets.ErrServerUnavailable
}

func (d *doorkeeper) OnConnectAuthenticate(*mqtt.Client, packets.Packet) bool {
	d.asked.Add(1)
	return false
}

func TestStrangerLearnsNothingOfThePolicy(t *testing.T) {
	r, log := newRig(t), new(mqtttest.Log)
	r.server.Log = slog.New(slog.NewTextHandler(log, nil))
	require.NoError(t, r.add())
	d := &doorkeeper{server: r.server}
	require.NoError(t, r.server.AddHook(d, nil))
	r.serve()
	for _, v5 := range []bool{false, true} {
		for _, id := range []string{"early", "late"} {
			try := func(user, will string) string {
				_, err := mqtttest.Dial(t, r.address, mqtttest.Options{V5: v5, ID: id, User: user, Will: &mqtttest.Message{Topic: will, Payload: "x"}})
				return fmt.Sprint(err, ", passwords checked: ", d.asked.Swap(0))
			}
			allowed := try("bob", "open/x")
			assert.Equal(t, allowed, try("eve", "open/x"))
			assert.Equal(t, allowed, try("bob", "$SYS/x"))
		}
	}
	assert.NotContains(t, log.String(), "denied", "a log line takes time too")
}
