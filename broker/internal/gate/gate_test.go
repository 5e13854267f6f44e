package gate

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
)

const policy = `
DEFINE RULE Own WITH PRIORITY 1 FOR Publish TO TOPIC "own/+/#" IF USER IS TOPIC POSITION 2 THEN ALLOW ELSE DENY
DEFINE RULE Read WITH PRIORITY 1 FOR Subscribe TO TOPIC "own/#" ALLOW
DEFINE RULE Add WITH PRIORITY 1 FOR RuleManagementCreation ALLOW
DEFINE RULE Remove WITH PRIORITY 1 FOR RuleManagementRemove IF USER IS "admin" THEN ALLOW
`

var testTopics = Topics{Command: "$command", Reply: "$reply"}

// records is a log handler that keeps what it is given, as an asynchronous one does.
type records struct {
	slog.Handler
	mu  sync.Mutex
	all []slog.Record
}

func (*records) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelWarn }

func (r *records) Handle(_ context.Context, record slog.Record) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.all = append(r.all, record.Clone())
	return nil
}

func (r *records) lines() (lines []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, record := range r.all {
		line := record.Message
		record.Attrs(func(a slog.Attr) bool {
			line += " " + a.String()
			return true
		})
		lines = append(lines, line)
	}
	return lines
}

func open(tb testing.TB, text string, count bool) (*Gate, *records) {
	tb.Helper()
	path, log := filepath.Join(tb.TempDir(), "policy.lot"), new(records)
	require.NoError(tb, os.WriteFile(path, []byte(text), 0o600))
	g, err := Open(Config{Policy: path, Count: count}, testTopics, slog.New(log))
	require.NoError(tb, err)
	tb.Cleanup(g.Close)
	return g, log
}

func TestOpenRefusesAMuddledSource(t *testing.T) {
	for want, config := range map[string]Config{
		"no policy":    {Users: "users.json"},
		"not both":     {Users: "users.json", Fleet: &fleet.Config{}},
		"missing-else": {MissingElse: decide.Opposite, Fleet: &fleet.Config{}},
	} {
		_, err := Open(config, testTopics, slog.New(slog.DiscardHandler))
		assert.ErrorContains(t, err, want)
	}
}

func TestChecksDoNotAllocate(t *testing.T) {
	// With the race detector, the sync.Pool behind the counters drops what it is given.
	build, _ := debug.ReadBuildInfo()
	race := slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	for _, count := range []bool{false, !race} {
		g, _ := open(t, policy, count)
		checks := func() {
			c := g.Client(0, Identity{User: "ana", ID: "ana-1"})
			if !c.Publish("own/ana/x", false) || c.Publish("own/bob/x", false) || !c.Receive("own/bob/x") || c.Receive("other") {
				t.Error("wrong answer")
			}
		}
		for range linesPerSecond { // The few denials that are logged do allocate.
			checks()
		}
		assert.Zero(t, testing.AllocsPerRun(1000, checks))
	}
}

func TestNothingKeepsTheBrokersStrings(t *testing.T) {
	g, log := open(t, policy, true)
	memory := []byte("ana" + "id" + "::1" + "own/bob/x")
	view := unsafe.String(&memory[0], len(memory))
	c := g.Client(0, Identity{User: view[:3], ID: view[3:5], Address: view[5:8]})
	assert.False(t, c.Publish(view[8:], false))
	copy(memory, "bob??own/ana/y")

	assert.Same(t, c, g.Client(0, Identity{User: "ana", ID: "id", Address: "::1"}))
	assert.True(t, c.Publish("own/ana/x", false))
	assert.Equal(t, []string{"denied op=publish client=id user=ana topic=own/bob/x reason=rule rule=Own address=::1"}, log.lines())
}

func TestTwoUsersOnOneClientID(t *testing.T) {
	g, _ := open(t, policy, true)
	var wg sync.WaitGroup
	for user, other := range map[string]string{"ana": "bob", "bob": "ana"} {
		wg.Go(func() {
			for range 2000 {
				assert.True(t, g.Client(0, Identity{User: user, ID: "id"}).Publish("own/"+user, false))
				assert.False(t, g.Client(0, Identity{User: user, ID: "id"}).Publish("own/"+other, false))
				g.Forget(0, "id")
			}
		})
	}
	wg.Wait()
}

func TestAReusedAddressIsNotTheSameClient(t *testing.T) {
	g, _ := open(t, policy, false)
	for _, names := range [][2]string{{"ana", "a"}, {"ana", "b"}, {"bob", "b"}, {"bo", "bb"}, {"", ""}} {
		c := g.Client(0, Identity{User: names[0], ID: names[1]})
		assert.Equal(t, names[0], c.who.User)
		assert.Equal(t, names[1], c.who.ID)
	}
}

func TestClientsThatVanishAreSwept(t *testing.T) {
	g, _ := open(t, policy, false)
	steady := make([]*Client, 500)
	for i := range 100_000 {
		g.Client(uintptr(1000+i), Identity{User: "ana", ID: fmt.Sprint("gone-", i)})
		n := i % len(steady)
		c := g.Client(uintptr(n), Identity{User: "ana", ID: fmt.Sprint("steady-", n)})
		if steady[n] != nil && steady[n] != c {
			t.Fatal("an active client was dropped")
		}
		steady[n] = c
	}
	assert.Less(t, g.clients.byID.Size(), 8000)
}

func TestDenialsAreRationedByOperation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, log := open(t, policy, false)
		c := g.Client(0, Identity{User: "ana", ID: "id"})
		for range 100 {
			c.Receive("other")
		}
		c.Publish("other", false)
		require.Len(t, log.lines(), linesPerSecond+1)
		time.Sleep(time.Second)
		synctest.Wait()
		c.Receive("later")
		assert.Equal(t, []string{
			"more denials than the log shows op=receive count=90",
			"denied op=receive client=id user=ana topic=later reason=default rule= address=",
		}, log.lines()[linesPerSecond+1:])
	})
}

func TestCountersFollowTheRules(t *testing.T) {
	g, _ := open(t, policy, true)
	c := g.Client(0, Identity{User: "admin", ID: "id"})
	c.Publish("own/admin", false)
	c.Publish("own/ana", false)
	c.Publish("other", false)
	c.Subscribe("#")
	assert.Equal(t, Tally{1, 2}, g.Counts().Operations["publish"])
	assert.Equal(t, Tally{1, 0}, g.Counts().Operations["subscribe"])
	assert.Equal(t, map[string]Tally{"Own": {1, 1}}, g.Counts().Rules)

	assert.JSONEq(t, `{"ok":true,"command":"removeRule","rule":"Own"}`, string(c.Command([]byte("\ufeff -removeRule\tOwn\r\n"))))
	_, kept := g.counters.rules.Load("Own")
	assert.False(t, kept)

	off, _ := open(t, policy, false)
	off.Client(0, Identity{User: "ana", ID: "id"}).Publish("other", false)
	assert.Empty(t, off.Counts().Operations)
}

func TestOfRacingAddsOnlyOneCreates(t *testing.T) {
	g, _ := open(t, policy, false)
	var accepted atomic.Int32
	var wg sync.WaitGroup
	for i := range 8 {
		wg.Go(func() {
			reply := g.Client(0, Identity{User: "ana", ID: fmt.Sprint(i)}).Command([]byte("-addRule DEFINE RULE New WITH PRIORITY 1 FOR Publish DENY"))
			if strings.Contains(string(reply), `"ok":true`) {
				accepted.Add(1)
			}
		})
	}
	wg.Wait()
	assert.EqualValues(t, 1, accepted.Load(), "the others would replace it, which ana may not")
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
			g, _ := open(b, text.String(), count)
			b.ReportAllocs()
			b.ResetTimer()
			b.RunParallel(func(pb *testing.PB) {
				for i := 0; pb.Next(); i = (i + 1) % ring {
					if !g.Client(uintptr(unsafe.Pointer(unsafe.StringData(senders[i]))), Identity{User: senders[i], ID: senders[i], Address: "10.1.2.3"}).Publish(topics[i], false) {
						b.Error("denied")
						return
					}
				}
			})
		})
	}
}
