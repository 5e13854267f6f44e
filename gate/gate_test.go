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
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/loglimit"
)

const policy = `
DEFINE RULE Own WITH PRIORITY 1 FOR Publish TO TOPIC "own/+/#" IF USER IS TOPIC POSITION 2 THEN ALLOW ELSE DENY
DEFINE RULE Read WITH PRIORITY 1 FOR Subscribe TO TOPIC "own/#" ALLOW
DEFINE RULE Add WITH PRIORITY 1 FOR RuleManagementCreation ALLOW
DEFINE RULE Remove WITH PRIORITY 1 FOR RuleManagementRemove IF USER IS "admin" THEN ALLOW
`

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
	g, err := New(decide.New(), Options{Policy: path, Count: count, CommandTopic: "$command", ReplyTopic: "$reply", Log: slog.New(log)})
	require.NoError(tb, err)
	tb.Cleanup(g.Close)
	return g, log
}

func TestNewRefusesMuddledOptions(t *testing.T) {
	for want, options := range map[string]Options{
		"needs a policy file": {Users: "users.json"},
		"must both start":     {CommandTopic: "$command"},
		"absent.lot":          {Policy: filepath.Join(t.TempDir(), "absent.lot")},
	} {
		_, err := New(decide.New(), options)
		assert.ErrorContains(t, err, want)
	}
	_, err := New(nil, Options{})
	assert.ErrorContains(t, err, "no engine")
}

func TestChecksDoNotAllocate(t *testing.T) {
	// With the race detector, the sync.Pool behind the counters drops what it is given.
	build, _ := debug.ReadBuildInfo()
	race := slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	for _, count := range []bool{false, !race} {
		g, _ := open(t, policy, count)
		c := g.Client(Identity{User: "ana", ClientID: "ana-1"})
		checks := func() {
			if !c.Connect() || !c.Will("own/ana/x", true) || !c.Subscribe("own/#") || !c.Take("ana") || c.Quiet().Publish("$share/x", true) {
				t.Error("wrong answer")
			}
			if !c.Publish("own/ana/x", false) || c.Publish("own/bob/x", false) || !c.Receive("own/bob/x") || c.Receive("other") {
				t.Error("wrong answer")
			}
		}
		for range loglimit.PerSecond { // The few denials that are logged do allocate.
			checks()
		}
		assert.Zero(t, testing.AllocsPerRun(1000, checks))
	}
}

func TestNothingKeepsTheBrokersStrings(t *testing.T) {
	g, log := open(t, policy, true)
	memory := []byte("ana" + "id" + "::1" + "own/bob/x")
	view := unsafe.String(&memory[0], len(memory))
	c := g.Client(Identity{User: view[:3], ClientID: view[3:5], Address: view[5:8]})
	assert.False(t, c.Publish(view[8:], false))
	copy(memory, "bob??own/ana/y")

	assert.Equal(t, Identity{User: "ana", ClientID: "id", Address: "::1"}, c.Identity())
	assert.True(t, c.Publish("own/ana/x", false))
	assert.Equal(t, []string{"denied op=publish client=id user=ana topic=own/bob/x reason=rule rule=Own address=::1"}, log.lines())
}

func TestDenialsAreRationedByOperation(t *testing.T) {
	g, log := open(t, policy, false)
	c := g.Client(Identity{User: "ana", ClientID: "id"})
	for range 100 {
		c.Receive("other")
	}
	c.Publish("other", false)
	require.Eventually(t, func() bool { return len(log.lines()) > loglimit.PerSecond+1 }, time.Minute, 10*time.Millisecond)
	c.Receive("later")
	assert.Equal(t, []string{
		"denied op=publish client=id user=ana topic=other reason=default rule= address=",
		"more denials than the log shows op=receive count=90",
		"denied op=receive client=id user=ana topic=later reason=default rule= address=",
	}, log.lines()[loglimit.PerSecond:])
}

func TestAQuietClientLeavesNoTrace(t *testing.T) {
	g, log := open(t, policy, true)
	c := g.Client(Identity{User: "ana"}).Quiet()
	assert.False(t, c.Publish("other", false) || c.Subscribe("other") || c.Take("bob") || c.Deny(OpWill, "", "mine"))
	assert.True(t, c.Publish("own/ana", false) && c.Subscribe("#"))
	assert.Empty(t, log.lines())
	for op, tally := range g.Counts().Operations {
		assert.Zero(t, tally, op)
	}
}

func TestCountersFollowTheRules(t *testing.T) {
	g, _ := open(t, policy, true)
	c := g.Client(Identity{User: "admin", ClientID: "id"})
	c.Publish("own/admin", false)
	c.Publish("own/ana", false)
	c.Publish("other", false)
	c.Subscribe("#")
	assert.Equal(t, Tally{1, 2}, g.Counts().Operations["publish"])
	assert.Equal(t, Tally{1, 0}, g.Counts().Operations["subscribe"])
	assert.Equal(t, map[string]Tally{"Own": {1, 1}}, g.Counts().Rules)

	assert.JSONEq(t, `{"ok":true,"command":"removeRule","rule":"Own"}`, string(c.Command([]byte("\ufeff -removeRule\tOwn\r\n"))))
	assert.Eventually(t, func() bool { return g.counters.rules.Size() == 1 }, time.Minute, time.Millisecond, "only that of Remove")

	off, _ := open(t, policy, false)
	off.Client(Identity{User: "ana", ClientID: "id"}).Publish("other", false)
	assert.Empty(t, off.Counts().Operations)
}

func TestOfRacingAddsOnlyOneCreates(t *testing.T) {
	g, _ := open(t, policy, false)
	var accepted atomic.Int32
	var wg sync.WaitGroup
	for i := range 8 {
		wg.Add(1)
		go func() {
			defer wg.Done()
			reply := g.Client(Identity{User: "ana", ClientID: fmt.Sprint(i)}).Command([]byte("-addRule DEFINE RULE New WITH PRIORITY 1 FOR Publish DENY"))
			if strings.Contains(string(reply), `"ok":true`) {
				accepted.Add(1)
			}
		}()
	}
	wg.Wait()
	assert.EqualValues(t, 1, accepted.Load(), "the others would replace it, which ana may not")
}
