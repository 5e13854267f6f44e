package fuzz

import (
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/lastword"
	"github.com/topicacl/topicacl/internal/limit"
)

// devices is the size of a policy that has room for some hundreds of pending changes.
const devices = 30_000

func deviceRule(n int) string {
	return fmt.Sprintf(`D%d 5 Publish dev/%[1]d/# IF USER IS "d%[1]d" THEN ALLOW`, n)
}

func largeEngine(t *testing.T, more ...string) *decide.Engine {
	t.Helper()
	return loadEngine(t, append(rulesOf(devices, deviceRule), policy(more...)...))
}

func allocatedBy(do func()) int {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	do()
	runtime.ReadMemStats(&after)
	return int(after.TotalAlloc - before.TotalAlloc)
}

// A compile allocates all that it lays out, so memory shows the work without a clock.
func TestOneChangeDoesNotCompileThePolicy(t *testing.T) {
	eng := largeEngine(t, `Stop 1 Publish dev/7/# DENY`, `Door 1 Connect - DENY`, `Open 9 Connect - ALLOW`)
	c, whole := eng.Client(decide.Identity{User: "d7"}), eng.Stats().TotalBytes
	put := func(line string) func() error { return func() error { return eng.Put("put.lot", policy(line)) } }
	remove := func(name string) func() error { return func() error { return eng.Remove(name) } }
	for i, step := range []struct {
		change  func() error
		publish Answer
		connect bool
	}{
		{put(`Weak 9 Publish # ALLOW`), deniedBy("Stop"), false},
		{remove("Stop"), allowedBy("D7"), false}, // which it hid
		{put(`D 5 Publish dev/+/x ALLOW`), allowedBy("D"), false},
		{remove("D"), allowedBy("D7"), false},
		{put(`E 5 Publish dev/+/x ALLOW`), allowedBy("D7"), false},
		{put(`D7 5 Publish dev/7/# DENY`), deniedBy("D7"), false},
		{remove("Door"), deniedBy("D7"), true},
		{remove("D7"), allowedBy("E"), true},
		{put(`Door 1 Connect - IF USER HAS Key THEN ALLOW ELSE DENY`), allowedBy("E"), false},
	} {
		assert.Less(t, allocatedBy(func() {
			require.NoError(t, step.change())
			eng.Stats()
		}), whole/100, "step %d", i)
		assert.Equal(t, step.publish, answerOf(c.Publish("dev/7/x")), "step %d", i)
		assert.Equal(t, step.connect, c.Connect().Allowed(), "step %d", i)
	}
}

// Each layer numbers its expressions from 0, and the client's name matches every other one.
func TestEachLayerHasItsOwnRegexMemo(t *testing.T) {
	defer withRoom(1<<20, 8000)()
	needs := func(name, expr string) string {
		return name + ` 1 Subscribe ` + name + ` IF USER MATCHES REGEX "` + expr + `" THEN ALLOW`
	}
	eng := loadEngine(t, policy(needs("base", "^a")))
	require.NoError(t, eng.Put("put.lot", policy(needs("middle", "^b"), needs("filler", "^c{50}"))))
	c := eng.Client(decide.Identity{User: "ana"})
	for round := range 4 {
		require.NoError(t, eng.Put("put.lot", policy(needs("newest", []string{"a$", "b$"}[round%2]))))
		var got [4]bool
		ask := func() {
			got = [...]bool{c.Receive("base").Allowed(), c.Receive("middle").Allowed(), c.Receive("newest").Allowed(), c.Subscribe("+").Allowed()}
		}
		assert.Zero(t, testing.AllocsPerRun(3, ask), "the layers take each other's memo")
		assert.Equal(t, [...]bool{true, false, round%2 == 0, false}, got)
	}
}

func TestCoverageSeesPendingChanges(t *testing.T) {
	defer withRoom(1<<20, 1<<20)()
	for name, c := range map[string]struct{ base, put []byte }{
		"a grant that ranks just before the floor": {policy(`Floor 2 Subscribe a/# DENY`), policy(`Grant 1 Subscribe a/x ALLOW`)},
		"a deny that ranks just before the floor":  {policy(`Floor 2 Subscribe a/# ALLOW`), policy(`Deny 2 Subscribe a/x DENY`)},
		"the first position test of each layer": {
			policy(`Deny 2 Subscribe a/+ IF TOPIC POSITION 2 IS "y" THEN DENY`, `Floor 3 Subscribe a/+ ALLOW`),
			policy(`Grant 1 Subscribe a/+ IF TOPIC POSITION 2 IS "x" THEN ALLOW`),
		},
	} {
		for _, layers := range [][2][]byte{{c.base, c.put}, {c.put, c.base}} {
			eng := loadEngine(t, layers[0])
			require.NoError(t, eng.Put("put.lot", layers[1]))
			assert.Equal(t, decide.CoveragePartial, eng.Client(decide.Identity{}).Subscribe("a/+").Coverage(), name)
		}
	}
}

func TestPendingChangesMeetTheLimitsOfALoad(t *testing.T) {
	defer withRoom(1<<30, 1<<20)()
	matching := func(n int) []byte {
		return policy(fmt.Sprintf(`M%d 1 ShellCommand - IF USER MATCHES REGEX "^m%[1]d" THEN DENY`, n))
	}
	eng := loadEngine(t, ifThenAllow(joined(limit.Regexes-1, `USER MATCHES REGEX "^u%d"`, " OR ")))
	require.NoError(t, eng.Put("put.lot", matching(1)))
	requireRefused(t, eng, "10000 different regular expressions", func() error { return eng.Put("put.lot", matching(2)) })
	require.NoError(t, eng.Remove("M1"), "which makes room")
	require.NoError(t, eng.Put("put.lot", matching(2)))
	require.NoError(t, eng.Put("put.lot", policy(`Again 1 Connect - IF USER MATCHES REGEX "^u0" THEN DENY`)), "which is not different")
}

func TestSaveComesAfterTheChecksAndBeforeTheChange(t *testing.T) {
	eng, errFull := loadEngine(t, policy(`A 1 ShellCommand - ALLOW`)), errors.New("the disk is full")
	saves := 0
	remove := func(name string, err error) error {
		var b decide.Batch
		b.Remove(name)
		lastword.SetSave(&b, func() error {
			saves++
			assert.True(t, eng.HasRule("A"))
			return err
		})
		return eng.Apply(&b)
	}
	require.ErrorIs(t, remove("B", nil), decide.ErrNoRule)
	assert.Zero(t, saves)
	require.ErrorIs(t, remove("A", errFull), errFull)
	require.NoError(t, remove("A", nil))
	assert.Equal(t, 2, saves)
	assert.False(t, eng.HasRule("A"))
}

// Round n replaces the rule Turn, and moves the one grant from device n-1 to device n. That
// crosses many merges of both kinds.
func TestReadersSeeEachPendingChangeWholeAndAtOnce(t *testing.T) {
	defer withRoom(30_000, 2000)()
	const rounds = 600
	turn := func(n int) string {
		return fmt.Sprintf(`Turn %d Subscribe turn IF USER MATCHES REGEX "^a" THEN ALLOW`, n%3)
	}
	grant := func(n int) string { return fmt.Sprintf(`Grant%d 1 Subscribe dev/%[1]d ALLOW`, n) }
	eng := loadEngine(t, append(policy(turn(0), grant(0)), rulesOf(rounds+1, func(n int) string {
		return fmt.Sprintf(`Hidden%d 2 Subscribe dev/%[1]d DENY`, n)
	})...))
	var done atomic.Int64
	whileReading(eng, decide.Identity{User: "ana"}, rounds, func(round int) {
		var b decide.Batch
		b.Remove("Grant" + strconv.Itoa(round))
		b.Put("put.lot", policy(turn(round), grant(round+1)))
		require.NoError(t, eng.Apply(&b))
		done.Store(int64(round + 1))
	}, func(c *decide.Client) bool {
		if n := done.Load() - 1; n >= 0 && !assert.Equal(t, deniedBy(fmt.Sprint("Hidden", n)), answerOf(c.Receive(fmt.Sprint("dev/", n)))) {
			return false
		}
		return assert.Equal(t, allowedBy("Turn"), answerOf(c.Receive("turn"))) &&
			assert.Equal(t, decide.CoveragePartial, c.Subscribe("dev/+").Coverage()) &&
			assert.Equal(t, rounds+3, eng.Stats().Rules)
	})
}

func TestChurnLeavesNoHeapAndNoGoroutine(t *testing.T) {
	goroutines, empty := runtime.NumGoroutine(), liveHeap()
	eng := largeEngine(t)
	fresh := liveHeap() - empty
	c := eng.Client(decide.Identity{User: "d1"})
	for n := range 2000 {
		require.NoError(t, eng.Remove("D"+strconv.Itoa(n)))
		require.NoError(t, eng.Put("put.lot", policy(deviceRule(devices+n))))
		c.Publish("dev/1/x")
		if n%170 == 0 {
			require.Less(t, liveHeap()-empty, fresh+fresh/5, "after %d changes", 2*n)
		}
	}
	assert.LessOrEqual(t, runtime.NumGoroutine(), goroutines)
	assert.Equal(t, devices, eng.Stats().Rules)
}
