package mochi_test

import (
	"bytes"
	"log/slog"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	wire "github.com/eclipse/paho.golang/packets"
	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/hooks/auth"
	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
	"github.com/topicacl/topicacl/broker/mochi"
)

// dialAs returns what becomes of a user's connection under a client id.
func (r *rig) dialAs(user, id string, resume bool) error {
	_, err := mqtttest.Dial(r.t, r.address, mqtttest.Options{V5: true, ID: id, User: user, Resume: resume})
	return err
}

func TestSessionBelongsToItsUser(t *testing.T) {
	r := start(t, new(renamer), new(stored))
	r.drop(r.session("offline", 0).Listen("open/x", 1), "offline")
	online := r.session("online", 0).Listen("open/x", 1)
	require.NoError(t, r.dialAs("", "anonymous", true))
	r.count(0, 1, 1)
	for _, resume := range []bool{false, true} {
		for _, id := range []string{"offline", "online", "bob", "anonymous"} {
			assert.EqualError(t, r.dialAs("ana", id, resume), "refused with code 0x87", id)
			_, err := mqtttest.Dial(t, r.address, mqtttest.Options{ID: id, User: "ana", Resume: resume})
			assert.EqualError(t, err, "refused with code 0x5", id)
		}
		assert.ErrorIs(t, r.dialAs("", "online", resume), mqtttest.ErrRefused)
	}
	take(online, 0, 1, 1, 1)
	take(r.session("offline", 0), 0, 1, 1, 1)
	take(r.session("bob", 0, func(c *wire.Connect) { c.Username = "token-bob" }), 0, 1, 1, 1)
	assert.NoError(t, r.dialAs("", "anonymous", true))

	r.drop(r.session("brief", 0, expiry(nil)), "brief")
	assert.NoError(t, r.dialAs("ana", "brief", true), "that session has ended")
}

// pause runs a function at one of the events of a connection.
type pause struct {
	mqtt.HookBase
	event byte
	run   func(*mqtt.Client)
}

func (p *pause) Provides(event byte) bool                             { return event == p.event }
func (p *pause) OnSessionEstablish(cl *mqtt.Client, _ packets.Packet) { p.run(cl) }
func (p *pause) OnUnsubscribed(cl *mqtt.Client, _ packets.Packet)     { p.run(cl) }

func (p *pause) OnPacketProcessed(cl *mqtt.Client, _ packets.Packet, _ error) { p.run(cl) }

func (p *pause) OnWill(cl *mqtt.Client, will mqtt.Will) (mqtt.Will, error) {
	p.run(cl)
	return will, nil
}

func (p *pause) OnConnectAuthenticate(cl *mqtt.Client, _ packets.Packet) bool {
	p.run(cl)
	return false
}

func TestOneOfSeveralUsersAtOnceGetsTheSession(t *testing.T) {
	const users = 8
	var together sync.WaitGroup
	r := start(t, &pause{event: mqtt.OnSessionEstablish, run: func(*mqtt.Client) { together.Done(); together.Wait() }})
	for round := range 20 {
		var dialing sync.WaitGroup
		var admitted atomic.Int64
		together.Add(users)
		for user := range users {
			dialing.Go(func() {
				if r.dialAs(strconv.Itoa(user), strconv.Itoa(round), false) == nil {
					admitted.Add(1)
				}
			})
		}
		dialing.Wait()
		require.EqualValues(t, 1, admitted.Load())
	}
}

// The server deletes a session by its id, whichever connection has that by then.
func TestEndOfASessionSparesItsSuccessor(t *testing.T) {
	r := start(t)
	var calls atomic.Int64
	ending := make(chan struct{})
	require.NoError(t, r.server.AddHook(&pause{event: mqtt.OnUnsubscribed, run: func(*mqtt.Client) {
		if calls.Add(1) == 1 {
			close(ending)
			time.Sleep(50 * time.Millisecond)
		}
	}}, nil))
	r.drop(r.session("bob", 0, expiry(nil)), "bob")
	<-ending
	bob := r.session("bob", 0).Listen("open/x", 0)
	r.await(func() bool { return r.server.Info.Clone().ClientsConnected == 1 })
	r.count(0, 1, 0)
	bob.Expect("0")
}

// passwords admits those whose password is their name.
type passwords struct{ mqtt.HookBase }

func (*passwords) Provides(event byte) bool { return event == mqtt.OnConnectAuthenticate }

func (*passwords) OnConnectAuthenticate(cl *mqtt.Client, pk packets.Packet) bool {
	return bytes.Equal(cl.Properties.Username, pk.Connect.Password)
}

func TestStrangerLearnsNothingOfSessions(t *testing.T) {
	r, log := newRig(t, new(passwords)), new(mqtttest.Log)
	r.server.Log = slog.New(slog.NewTextHandler(log, nil))
	require.NoError(t, r.add())
	r.serve().session("ana", 0, func(c *wire.Connect) { c.Password = []byte("ana") })
	assert.Equal(t, r.dialAs("bob", "free", false), r.dialAs("bob", "ana", false))
	assert.NotContains(t, log.String(), "denied")

	_, err := mqtttest.Dial(t, r.address, mqtttest.Options{V5: true, ID: "ana", User: "bob", Password: "bob"})
	assert.ErrorIs(t, err, mqtttest.ErrRefused)
	assert.Regexp(t, "denied .*op=connect client=ana user=bob", log.String())
}

func TestAllowTakeover(t *testing.T) {
	r := newRig(t, mochi.AuthOnly(new(auth.AllowHook)))
	r.options.AllowTakeover = true
	require.NoError(t, r.add())
	r.serve().drop(r.session("ana", 0).Listen("#", 1), "ana")
	require.NoError(t, r.server.Publish("secret", []byte("for ana"), false, 1))
	r.count(0, 1, 1)
	take(r.session("ana", 0, func(c *wire.Connect) { c.Username = "bob" }), 0, 1, 1, 1)
}
