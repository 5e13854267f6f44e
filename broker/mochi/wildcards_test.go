package mochi_test

import (
	"testing"

	wire "github.com/eclipse/paho.golang/packets"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

func TestFiltersMatchAsMQTTSays(t *testing.T) {
	topics := []string{"a", "a/", "a/b", "a/b/c", "/", "$x", "$x/b"}
	for filter, want := range map[string][]string{
		"#":       {"a", "a/", "a/b", "a/b/c", "/"},
		"+":       {"a"},
		"+/#":     {"a", "a/", "a/b", "a/b/c", "/"},
		"+/+/#":   {"a/", "a/b", "a/b/c", "/"},
		"+/b/#":   {"a/b", "a/b/c"},
		"a/#":     {"a", "a/", "a/b", "a/b/c"},
		"a/+/#":   {"a/", "a/b", "a/b/c"},
		"a/+/+/#": {"a/b/c"},
		"/#":      {"/"},
		"$x/#":    {"$x", "$x/b"},
		"$x/+/#":  {"$x/b"},
	} {
		t.Run(filter, func(t *testing.T) {
			r := start(t)
			r.reload(`DEFINE RULE All WITH PRIORITY 0 FOR Subscribe ALLOW DEFINE RULE X WITH PRIORITY 0 FOR Subscribe TO TOPIC "$x/#" ALLOW
				DEFINE RULE Sys WITH PRIORITY 0 FOR SubscribeSys TO TOPIC "$SYS/none" ALLOW`)
			live, shared := r.session("live", 0).Listen(filter, 0), r.session("shared", 0).Listen("$share/g/"+filter, 0)
			live.Listen("end", 0).Sync()
			shared.Listen("end", 0)
			r.retain(topics...)
			require.NoError(t, r.server.Publish("end", []byte("end"), false, 0))
			for _, w := range []*mqtttest.Wire{live, shared} {
				for _, payload := range append(want, "end") {
					w.Expect(payload)
				}
			}
			late := r.session("late", 0).Listen(filter, 0)
			late.Send(&wire.Pingreq{})
			assert.ElementsMatch(t, want, collect(t, late, len(want)))
			mqtttest.Read[*wire.Pingresp](late)
		})
	}
}

func TestParentLevelIsOneWithItsSubscription(t *testing.T) {
	r := start(t)
	send := func(topic, payload string) { require.NoError(t, r.server.Publish(topic, []byte(payload), false, 1)) }
	bob := r.session("bob", 0).Listen("+/+/#", 1).Listen("open/+", 1).Listen("open", 1)
	send("secret/x", "checked")
	send("open/x", "once")
	assert.Equal(t, []string{"once"}, collect(t, bob, 1))

	bob.Send(&wire.Unsubscribe{PacketID: 1, Topics: []string{"open/+"}})
	mqtttest.Read[*wire.Unsuback](bob)
	r.drop(bob, "bob")
	send("open/x", "queued")
	r.reload(`DEFINE RULE No WITH PRIORITY 0 FOR SubscribeFilter TO TOPIC "open" DENY`)
	bob = r.session("bob", 0)
	assert.Equal(t, []string{"queued"}, collect(t, bob, 1))

	bob.Send(&wire.Unsubscribe{PacketID: 1, Topics: []string{"+/+/#"}})
	mqtttest.Read[*wire.Unsuback](bob)
	assert.Empty(t, r.server.Topics.Subscribers("open/x").Shared)
	bob.Listen("open/+/#", 1)
	r.session("bob", 0, func(c *wire.Connect) { c.CleanStart = true })
	assert.Empty(t, r.server.Topics.Subscribers("open/x").Shared)
}

func TestParentLevelGoesToOneMemberOfAGroup(t *testing.T) {
	r := start(t)
	r.drop(r.session("offline", 0).Listen("$share/g/open/+/#", 1), "offline")
	ana, bob := r.session("ana", 0).Listen("$share/g/open/+/#", 1), r.session("bob", 0).Listen("$share/h/open/+/#", 1)
	r.count(0, 20, 1)
	take(ana, 0, 20, 20, 1)
	take(bob, 0, 20, 20, 1)
	assert.Zero(t, r.client("offline").State.Inflight.Len())
}
