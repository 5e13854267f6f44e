package clients

import (
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/gate"
)

const policy = `DEFINE RULE Own WITH PRIORITY 1 FOR Publish TO TOPIC "own/+/#" IF USER IS TOPIC POSITION 2 THEN ALLOW`

func open(tb testing.TB, text string, count bool) *Cache {
	tb.Helper()
	engine := decide.New()
	require.NoError(tb, engine.Load("policy.lot", []byte(text)))
	g, err := gate.New(engine, gate.Options{Count: count, Log: slog.New(slog.DiscardHandler)})
	require.NoError(tb, err)
	tb.Cleanup(g.Close)
	return New(g)
}

func TestAKnownClientIsFoundWithoutAllocating(t *testing.T) {
	g, memory := open(t, policy, false), []byte("anaid::1")
	view := unsafe.String(&memory[0], len(memory))
	c := g.Client(1, gate.Identity{User: view[:3], ClientID: view[3:5], Address: view[5:]})
	copy(memory, "bob??::2")
	who := gate.Identity{User: "ana", ClientID: "id", Address: "::1"}
	assert.Same(t, c, g.Client(1, who))
	assert.Zero(t, testing.AllocsPerRun(100, func() { g.Client(1, who) }))
	who.Address = "::2"
	assert.Equal(t, who, g.Client(1, who).Identity())
}

func TestTwoUsersOnOneClientID(t *testing.T) {
	g := open(t, policy, true)
	var wg sync.WaitGroup
	for user, other := range map[string]string{"ana": "bob", "bob": "ana"} {
		wg.Go(func() {
			for range 2000 {
				assert.True(t, g.Client(0, gate.Identity{User: user, ClientID: "id"}).Publish("own/"+user, false))
				assert.False(t, g.Client(0, gate.Identity{User: user, ClientID: "id"}).Publish("own/"+other, false))
				g.Forget(0, "id")
			}
		})
	}
	wg.Wait()
}

func TestAReusedAddressIsNotTheSameClient(t *testing.T) {
	g := open(t, policy, false)
	for _, names := range [][2]string{{"ana", "a"}, {"ana", "b"}, {"bob", "b"}, {"bo", "bb"}, {"", ""}} {
		c := g.Client(0, gate.Identity{User: names[0], ClientID: names[1]})
		assert.Equal(t, names[0], c.Identity().User)
		assert.Equal(t, names[1], c.Identity().ClientID)
	}
}

func TestClientsThatVanishAreSwept(t *testing.T) {
	g := open(t, policy, false)
	steady := make([]*gate.Client, 500)
	for i := range 100_000 {
		g.Client(uintptr(1000+i), gate.Identity{User: "ana", ClientID: fmt.Sprint("gone-", i)})
		n := i % len(steady)
		c := g.Client(uintptr(n), gate.Identity{User: "ana", ClientID: fmt.Sprint("steady-", n)})
		if steady[n] != nil && steady[n] != c {
			t.Fatal("an active client was dropped")
		}
		steady[n] = c
	}
	assert.Less(t, g.byID.Size(), 8000)
}

// BenchmarkPublish is an adapter's whole cost for one check: finding the client, asking
// whether it may connect, the decision and, if they are on, the counters.
func BenchmarkPublish(b *testing.B) {
	const devices, ring = 1000, 1 << 16
	var text strings.Builder
	names := make([]string, devices)
	for i := range names {
		names[i] = fmt.Sprintf("device-%05d", i)
		fmt.Fprintf(&text, "DEFINE RULE R%d WITH PRIORITY 1 FOR Publish TO TOPIC \"plant/%s/#\" IF USER IS %[2]q THEN ALLOW\n", i, names[i])
	}
	senders, topics := make([]string, ring), make([]string, ring)
	for i := range ring {
		senders[i] = names[i*7919%devices]
		topics[i] = fmt.Sprintf("plant/%s/sensor-%d", senders[i], i)
	}
	for _, count := range []bool{false, true} {
		b.Run(fmt.Sprint("counters=", count), func(b *testing.B) {
			g := open(b, text.String(), count)
			b.ReportAllocs()
			b.ResetTimer()
			b.RunParallel(func(pb *testing.PB) {
				for i := 0; pb.Next(); i = (i + 1) % ring {
					if !g.Client(uintptr(unsafe.Pointer(unsafe.StringData(senders[i]))), gate.Identity{User: senders[i], ClientID: senders[i], Address: "10.1.2.3"}).Publish(topics[i], false) {
						b.Error("denied")
						return
					}
				}
			})
		})
	}
}
