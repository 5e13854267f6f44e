package gate

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
)

// recording returns a gate, its log, and a function that ends its record and returns that without times.
func recording(tb testing.TB, o Options) (*Gate, *records, func() []string) {
	tb.Helper()
	engine, log := decide.New(), new(records)
	require.NoError(tb, engine.Load("policy", []byte(policy)))
	o.Record, o.Log, o.CommandTopic, o.ReplyTopic = filepath.Join(tb.TempDir(), "record"), slog.New(log), "$c", "$r"
	g, err := New(engine, o)
	require.NoError(tb, err)
	tb.Cleanup(g.Close)
	return g, log, func() []string {
		g.Close()
		data, err := os.ReadFile(o.Record)
		require.NoError(tb, err)
		return strings.Fields(regexp.MustCompile(`"time":"[^"]*",|,"record":1`).ReplaceAllString(string(data), ""))
	}
}

func TestAuditRefusesOnlyCommands(t *testing.T) {
	g, log, _ := recording(t, Options{Audit: true, Count: true, RefusePartial: true, WholeGroups: true})
	require.NoError(t, g.Engine().Put("ban", []byte("DEFINE RULE Ban WITH PRIORITY 1 FOR Connect DENY")))
	c := g.Client(Identity{User: "ana"})
	for i, passes := range []bool{
		c.Connect(), c.Take("bob"), c.Publish("x", true), c.Will("x", false), c.Subscribe("$share/g/#"), c.Receive("x"),
		new(Deliveries).Receive(c, "x"), c.Quiet().Receive("x"), c.Deny(OpPublish, "x", "why"),
	} {
		assert.True(t, passes, i)
	}
	_, decided := c.Control(OpPublish, "$CONTROL/other/v1", false)
	assert.False(t, decided)
	assert.Empty(t, slices.Collect(c.Refused(slices.Values([]string{"$share/g/#"}))))
	c.Watch(Session{Disconnect: func() { t.Error("disconnected") }})()

	assert.False(t, c.Publish("$r", false) || c.Receive("$c") || c.Will("$c", false) || c.Subscribe("$r") || c.MayCommand())
	assert.Contains(t, string(c.Command([]byte("-removeRule Ban"))), `"ok":false`)
	assert.Equal(t, Tally{Denied: 2}, g.Counts().Operations["connect"])
	assert.Contains(t, log.lines(), "denied op=connect client= user=ana topic= reason=rule rule=Ban address= audit=true")
}

func TestRecordHasTheWholeIdentity(t *testing.T) {
	g, _, lines := recording(t, Options{})
	g.Engine().SetUser("ana", decide.User{Tags: []string{"Listed"}, Attributes: map[string]string{"site": "north"}})
	claims := &Claims{Groups: []string{"own"}, Attributes: map[string]string{"site": "south"}}
	for port := range 3 {
		g.Client(Identity{User: "ana", ClientID: "a", Address: fmt.Sprint("[::ffff:10.0.0.1]:", port), Claims: claims}).Publish("own/ana", true)
	}
	c := g.Client(Identity{})
	c.Subscribe("#")
	c.Will("x", false)
	c.Quiet().Receive("own/quiet")
	c.WithOutcome(Pending).Connect()
	c.WithOutcome(Unknown).Receive("own/x")
	assert.Equal(t, []string{
		`{"op":"publish","topic":"own/ana","user":"ana","client_id":"a","tags":["Listed"],"groups":["own"],"attributes":{"site":"north"},"address":"10.0.0.1",` +
			`"retain":true,"claims":{"groups":["own"],"attributes":{"site":"south"}},"allowed":true,"rule":"Own","outcome":"passed"}`,
		`{"op":"subscribe","topic":"#","allowed":false,"rule":"Read","outcome":"partly"}`,
		`{"op":"publish","topic":"x","allowed":false,"rule":"","outcome":"refused"}`,
		`{"op":"receive","topic":"own/x","allowed":true,"rule":"Read","outcome":"unknown"}`,
	}, lines())
}

func TestRepeatedRequestAllocatesNothing(t *testing.T) {
	g, _, _ := recording(t, Options{Audit: true})
	c, ds := g.Client(Identity{User: "ana"}), new(Deliveries)
	assert.Zero(t, testing.AllocsPerRun(1000, func() {
		c.Publish("own/ana/x", false)
		c.WithOutcome(Unknown).Publish("own/ana/x", true)
		ds.Receive(c.WithOutcome(Unknown), "own/ana/x")
	}))
}

func TestNoisyClientHidesNoDenial(t *testing.T) {
	g, log, _ := recording(t, Options{})
	for i := range 1000 {
		g.Client(Identity{User: "fleet", ClientID: "noisy"}).Publish("x", false)
		g.Client(Identity{User: "changing", ClientID: fmt.Sprint(i)}).Publish("x", false)
	}
	// A few in a hundred share a counter with the noise.
	for i := range 8 {
		g.Client(Identity{User: "fleet", ClientID: fmt.Sprint("quiet", i)}).Publish("rare", false)
	}
	assert.GreaterOrEqual(t, strings.Count(strings.Join(log.lines(), "\n"), "topic=rare"), 6)
}

// BenchmarkRepeatedPublish shows what the record adds to a check.
func BenchmarkRepeatedPublish(b *testing.B) {
	plain, _ := open(b, policy, false)
	recorded, _, _ := recording(b, Options{})
	for name, g := range map[string]*Gate{"off": plain, "on": recorded} {
		b.Run("record="+name, func(b *testing.B) {
			b.ReportAllocs()
			b.RunParallel(func(pb *testing.PB) {
				for c := g.Client(Identity{User: "pump-17", ClientID: "c"}); pb.Next(); {
					c.Publish("own/pump-17/telemetry/flow", false)
				}
			})
		})
	}
}
