package fuzz

import (
	"fmt"
	"runtime"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
)

func liveHeap() int {
	runtime.GC()
	runtime.GC() // the first only demotes what pools hold
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestHeapReturnsAfterReloadsAndShortLivedClients(t *testing.T) {
	eng := decide.New()
	// Every name, tag and regex is new, so whatever remembers them grows.
	churn := func(from, to int) {
		for round := from; round < to; round++ {
			r := strconv.Itoa(round)
			require.NoError(t, eng.Load("policy.lot", policy(
				`Own`+r+` 1 Publish `+r+`/+ IF USER IS TOPIC POSITION 2 AND USER HAS T`+r+` THEN ALLOW`,
				`Regex`+r+` 1 Subscribe # IF USER MATCHES REGEX "-`+r+`$" THEN ALLOW`)))
			eng.SetUser("0-"+r, decide.User{Groups: []string{r}})
			tags := []string{"T" + r}
			for i := range 100 {
				name := strconv.Itoa(i) + "-" + r
				c := eng.Client(decide.Identity{User: name, ClientID: name, Tags: tags})
				if !c.Publish(r+"/"+name).Allowed() || i == 0 && !c.Subscribe("#").Allowed() {
					require.Fail(t, "denied", name)
				}
			}
			eng.RemoveUser("0-" + r)
		}
	}
	churn(0, 10)
	before := liveHeap()
	churn(10, 10_010)
	assert.Less(t, liveHeap()-before, 64<<10, "bytes kept after 10,000 reloads and a million clients")
	runtime.KeepAlive(eng)
}

func TestIdleClientsHoldNoOldSnapshot(t *testing.T) {
	lines := []string{`Regex 1 Subscribe # IF USER MATCHES REGEX "^u" AND USER HAS T1 THEN ALLOW`}
	users := map[string]decide.User{}
	for i := range 1000 {
		lines = append(lines, fmt.Sprintf(`R%d 1 Publish dev/%[1]d/# IF USER HAS T%[1]d THEN ALLOW`, i))
		users["u"+strconv.Itoa(i)] = decide.User{Tags: []string{"T1"}}
	}
	text, directory := policy(lines...), usersFile(t, users)

	eng := decide.New()
	var idle []*decide.Client
	reloadAndConnect := func() {
		require.NoError(t, eng.Load("policy.lot", text))
		require.NoError(t, eng.LoadUsers("users.json", directory))
		c := eng.Client(decide.Identity{User: "u" + strconv.Itoa(len(idle))})
		require.True(t, c.Publish("dev/1/x").Allowed())
		require.True(t, c.Subscribe("#").Allowed())
		idle = append(idle, c)
	}
	reloadAndConnect()
	before := liveHeap()
	for range 20 {
		reloadAndConnect()
	}
	assert.Less(t, liveHeap()-before, eng.Stats().IndexBytes, "20 idle clients weigh as much as a snapshot")
	runtime.KeepAlive(idle)
	runtime.KeepAlive(reloadAndConnect)
}
