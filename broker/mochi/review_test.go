package mochi_test

import (
	"fmt"
	"strings"
	"testing"

	wire "github.com/eclipse/paho.golang/packets"
	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

const noBob = `DEFINE RULE NoBob WITH PRIORITY 0 FOR Connect IF USER IS "bob" THEN DENY`

func expectBan(t *testing.T, w *mqtttest.Wire) {
	t.Helper()
	assert.EqualValues(t, 0x87, mqtttest.Read[*wire.Disconnect](w).ReasonCode)
}

func TestBannedClientIsDisconnected(t *testing.T) {
	r := start(t)
	stuck := r.session("bob", 0, func(c *wire.Connect) { c.ClientID = "stuck" }).Listen("open/x", 0)
	require.NoError(t, r.server.Publish("open/x", make([]byte, 32<<20), false, 0))
	_, err := stuck.Read(make([]byte, 1))
	require.NoError(t, err)
	mqtttest.Connect(t, r.address, mqtttest.Options{ID: "old", User: "bob"})
	ana, bob := r.session("ana", 0).Listen("open/will", 0), r.session("bob", 0, delayedWill, expiry(nil))
	others := []*mqtt.Client{r.client("stuck"), r.client("old")}

	r.reload(noBob)
	expectBan(t, bob)
	for _, cl := range others {
		r.await(cl.Closed)
	}
	ana.Sync()
}

func TestManagerWhoBansItselfGetsItsReply(t *testing.T) {
	bob := start(t).session("bob", 0)
	bob.Publish("$SYS/Coreflux/Command", "-addRule "+noBob)
	bob.Expect(`{"ok":true,"command":"addRule","rule":"NoBob"}`)
	expectBan(t, bob)
}

func TestBanReachesAClientThatIsConnecting(t *testing.T) {
	t.Run("during its authentication", func(t *testing.T) {
		p := &pause{event: mqtt.OnConnectAuthenticate}
		r := start(t, p)
		p.run = func(*mqtt.Client) { r.reload(noBob) }
		assert.True(t, r.refuses("bob"))
	})
	t.Run("after the last refusal", func(t *testing.T) {
		r := start(t)
		require.NoError(t, r.server.AddHook(&pause{event: mqtt.OnSessionEstablish, run: func(*mqtt.Client) { r.reload(noBob) }}, nil))
		expectBan(t, r.session("bob", 0))
	})
}

// stallReview returns a server whose review of filters has begun, and stands still until the test ends.
func stallReview(t *testing.T) *rig {
	t.Helper()
	stalled, resume := make(chan struct{}), make(chan struct{})
	r := start(t, &pause{event: mqtt.OnUnsubscribed, run: func(cl *mqtt.Client) {
		if cl.ID == "slow" {
			close(stalled)
			<-resume
		}
	}})
	t.Cleanup(func() { close(resume) })
	r.session("slow", 0).Listen("open/slow/x", 0)
	manager := r.session("manager", 0)
	manager.Publish("$SYS/Coreflux/Command", `-addRule DEFINE RULE No WITH PRIORITY 0 FOR SubscribeFilter TO TOPIC "open/slow/x" DENY`)
	manager.Expect(`{"ok":true,"command":"addRule","rule":"No"}`)
	<-stalled
	return r
}

func TestBanDoesNotWaitForTheReviewOfFilters(t *testing.T) {
	r := stallReview(t)
	bob := r.session("bob", 0)
	r.reload(noBob)
	expectBan(t, bob)
}

const noWildcardsForBob = `DEFINE RULE No WITH PRIORITY 0 FOR SubscribeFilter TO TOPIC "open/+"
	IF USER IS "bob" AND FILTER HAS WILDCARD AT POSITION 2 THEN DENY`

func TestRefusedFilterGetsNothingBeforeItsReview(t *testing.T) {
	r := stallReview(t)
	ana := r.session("ana", 0).Listen("$share/g/open/+", 1)
	bob := r.session("bob", 0).Listen("$share/g/open/+", 1).Listen("open/+", 1).Listen("open/end", 0)
	r.reload(noWildcardsForBob)
	r.count(0, 40, 1)
	take(ana, 0, 40, 40, 1)
	ana.Publish("open/end", "end")
	bob.Expect("end")
}

func TestRefusedFilterLosesItsBacklog(t *testing.T) {
	r := start(t)
	bob := r.session("bob", 1).Listen("open/+", 1).Listen("open/kept", 1)
	require.NoError(t, r.server.Publish("open/kept", []byte("kept"), false, 1))
	r.count(0, 3, 1)
	bob.Expect("kept")
	r.reload(noWildcardsForBob)
	r.await(func() bool { return r.client("bob").State.Subscriptions.Len() == 1 })
	bob = r.session("bob", 1)
	assert.Equal(t, []string{"kept"}, collect(t, bob, 1))
	bob.Sync()
}

func TestCostlyReviewDropsNothingThatIsAllowed(t *testing.T) {
	const filters = 400
	r := start(t)
	bob := r.session("bob", 0)
	for i := range filters {
		bob.Listen(fmt.Sprintf("open/%d/#", i), 0)
	}
	var rules strings.Builder
	for i := range 6000 {
		fmt.Fprintf(&rules, "DEFINE RULE F%d WITH PRIORITY 5 FOR SubscribeFilter TO TOPIC \"open/+/+/r%[1]d\" IF USER IS \"u%[1]d\" THEN DENY\n", i)
	}
	r.reload(rules.String())
	bob.Publish("open/0", "after the review")
	bob.Expect("after the review")
	assert.Equal(t, filters, r.client("bob").State.Subscriptions.Len())
	r.session("bob", 0).Sync()
	assert.Equal(t, filters, r.client("bob").State.Subscriptions.Len())
}
