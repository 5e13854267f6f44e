package gate

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestMeter(t *testing.T) {
	// judged is how many of 10,000 filters are judged, with the broker's own work between them.
	judged := func(check, between time.Duration) (n int) {
		var m meter
		for i, now := 0, time.Hour; i < 10_000; i, now = i+1, now+between {
			if !m.spent(now) {
				m.charge(now, now+check)
				n, now = n+1, now+check
			}
		}
		return n
	}
	assert.Equal(t, 8, judged(10*time.Millisecond, 0))
	assert.Equal(t, 80, judged(time.Millisecond, 0))
	assert.Equal(t, 10_000, judged(time.Millisecond, time.Millisecond), "half of the time")
	assert.Equal(t, 10_000, judged(free, 0))
	assert.Equal(t, 2, judged(time.Second, 0), "a slow or stalled machine")
}

func TestFiltersPastTheAllowanceAreRefused(t *testing.T) {
	g, log := open(t, policy, true)
	greedy, other := g.Client(Identity{ClientID: "greedy"}), g.Client(Identity{ClientID: "other"})
	greedy.shared.filters.paidAt.Store(int64(clock() + time.Hour))
	assert.False(t, greedy.Subscribe("own/#"))
	allowed, decided := greedy.Control(OpSubscribe, "$CONTROL/#", false)
	assert.True(t, !allowed && decided)
	assert.Contains(t, log.lines()[0], "topic=own/# reason=too-costly")
	assert.Equal(t, Tally{Denied: 2}, g.Counts().Operations["subscribe"])

	assert.True(t, other.Subscribe("own/#"))
	assert.True(t, greedy.Receive("own/x"))
	assert.Empty(t, slices.Collect(greedy.Refused(slices.Values([]string{"own/#"}))), "what it has stays")
}

func TestLongNamesAreRefusedWhereRegularExpressionsMakeThemCostly(t *testing.T) {
	g, log := open(t, policy, false)
	named := func(n int) *Client { return g.Client(Identity{User: "admin", ClientID: strings.Repeat("a", n)}) }
	add := func(regex string) {
		rule := `-addRule DEFINE RULE R WITH PRIORITY 1 FOR ShellCommand IF CLIENTID MATCHES REGEX "` + regex + `" THEN ALLOW`
		assert.Contains(t, string(named(1).Command([]byte(rule))), `"ok":true`)
	}
	longest := named(65_535)
	assert.True(t, longest.Connect())
	add(`^dev-\d+$`)
	assert.True(t, longest.Connect())

	add(`[a-z]{990}\w{990}!`)
	assert.True(t, named(900).Connect())
	assert.False(t, named(1100).Connect())
	assert.False(t, longest.Receive("own/x"))
	assert.Contains(t, log.lines()[0], "reason=too-costly")
}
