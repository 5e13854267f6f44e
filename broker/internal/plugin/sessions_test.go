package plugin

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/topicacl/topicacl/broker/internal/gate"
)

func TestSessions(t *testing.T) {
	g := openGate(t, `DEFINE RULE R WITH PRIORITY 1 FOR SubscribeFilter IF FILTER HAS WILDCARD AND USER IS NOT "ana" THEN DENY`)
	as := func(user, id string) *gate.Client { return g.Stranger(gate.Identity{User: user, ID: id}) }
	var dropped []string
	ss := Sessions{
		Exists:      func(id string) bool { return id == "lasting" },
		Unsubscribe: func(id, filter string) { dropped = append(dropped, id+" "+filter) },
	}
	for _, filter := range []string{"a", "a/#", "b/#"} {
		ss.Add(as("ana", "lasting"), filter)
	}
	ss.Remove("lasting", "b/#")
	for i := range 10_000 {
		ss.Add(as("ana", fmt.Sprint(i)), "#")
	}
	assert.Less(t, len(ss.byID), 1100, "sessions that have ended are forgotten")
	ss.Review()
	assert.Empty(t, dropped)

	ss.Resume(as("bob", "lasting"))
	ss.Add(as("bob", "before the rule"), "#")
	ss.Review()
	assert.Equal(t, []string{"lasting a/#", "before the rule #"}, dropped)
}
