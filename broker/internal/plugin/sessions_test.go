package plugin

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/gate"
	"github.com/topicacl/topicacl/trie"
)

const onlyAnasWildcards = `DEFINE RULE R WITH PRIORITY 1 FOR SubscribeFilter IF FILTER HAS WILDCARD AND USER IS NOT "ana" THEN DENY`

func TestSessionsDropRefusedFilters(t *testing.T) {
	g := openGate(t, onlyAnasWildcards)
	as := func(user, id string) *gate.Client { return g.Client(gate.Identity{User: user, ClientID: id}) }
	var dropped []string
	ss := NewSessions(Broker{
		Owner:       func(id string) (string, bool) { return "ana", id == "lasting" },
		Unsubscribe: func(id, filter string) { dropped = append(dropped, id+" "+filter) },
	}, func() {})
	ss.Connected(as("ana", "lasting"), 1, false)
	for _, filter := range []string{"a", "a/#", "b/#"} {
		ss.Subscribed("lasting", filter)
	}
	ss.Unsubscribed("lasting", "b/#")
	ss.Disconnected("lasting", 1)
	ss.Review(true)
	assert.False(t, ss.Pending())

	ss.Connected(as("bob", "lasting"), 2, false)
	ss.Enforce(nil)
	assert.Equal(t, []string{"lasting a/#"}, dropped)

	ss.Subscribed("lasting", "before/the/rule/#")
	ss.Subscribed("lasting", "allowed/again/#")
	ss.Review(true)
	ss.Subscribed("lasting", "allowed/again/#")
	ss.Enforce(nil)
	assert.Equal(t, []string{"lasting a/#", "lasting before/the/rule/#"}, dropped)
}

func TestSessionsThatHaveEndedAreForgotten(t *testing.T) {
	g := openGate(t, "")
	ss := NewSessions(Broker{Disconnect: func(id string) bool { return id == "0" }}, func() {})
	admits := func(user string, id int) bool {
		c, connection := g.Client(gate.Identity{User: user, ClientID: fmt.Sprint(id)}), uintptr(len(user)<<20+id)
		ok := ss.Admits(c, connection)
		if ok {
			ss.Connected(c, connection, true)
			ss.Disconnected(fmt.Sprint(id), connection)
		}
		return ok
	}
	for id := range 10_000 {
		require.True(t, admits("ana", id))
	}
	assert.Less(t, ss.byID.Size(), 10)
	assert.Less(t, len(ss.turns), 10)
	assert.False(t, admits("mallory", 0))
	assert.True(t, admits("mallory", 9_999))
}

func TestMatchesAgreesWithTheIndex(t *testing.T) {
	texts := strings.Fields("a b $a / a/ /a a/b a/b/c a//c $a/b")
	for _, filter := range append(strings.Fields("# + +/+ +/# a/# a/+ a/+/# +/b /# $a/# a/+/c"), texts...) {
		index, err := trie.New([]trie.Entry[bool]{{Pattern: filter}})
		require.NoError(t, err)
		for _, name := range texts {
			_, want := index.Best(name)
			assert.Equal(t, want, matches(filter, name), "%s on %s", filter, name)
			assert.Equal(t, want, matches("$share/g/"+filter, name), "%s on %s", filter, name)
		}
	}
}
