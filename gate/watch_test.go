package gate

import (
	"log/slog"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
)

const bans = `
DEFINE RULE Door WITH PRIORITY 1 FOR Connect IF USER HAS Banned THEN DENY ELSE ALLOW
DEFINE RULE Read WITH PRIORITY 2 FOR Subscribe ALLOW`

// own returns a gate on an engine that the test changes itself.
func own(t *testing.T, o Options) (*decide.Engine, *Gate) {
	t.Helper()
	engine := decide.New()
	require.NoError(t, engine.Load("policy.lot", []byte(bans)))
	o.Log = slog.New(new(records))
	g, err := New(engine, o)
	require.NoError(t, err)
	t.Cleanup(g.Close)
	return engine, g
}

func next(t *testing.T, events <-chan string) string {
	t.Helper()
	select {
	case event := <-events:
		return event
	case <-time.After(time.Minute):
		return "nothing"
	}
}

func TestWatchSeesEveryKindOfChange(t *testing.T) {
	engine, g := own(t, Options{})
	cut := make(chan string, 10)
	watch := func(user string) func() {
		return g.Client(Identity{User: user}).Watch(Session{Disconnect: func() { cut <- user }})
	}
	watch("ana")
	watch("bob")
	watch("cy")
	watch("gone")()
	engine.SetUser("gone", decide.User{Tags: []string{"Banned"}})
	engine.SetUser("ana", decide.User{Tags: []string{"Banned"}})
	assert.Equal(t, "ana", next(t, cut))

	watch("ana")
	require.Len(t, cut, 1, "a ban between Connect and Watch is not missed")
	<-cut

	engine.SetUser("cy", decide.User{Tags: []string{"Member"}})
	require.NoError(t, engine.Put("rule", []byte(`DEFINE RULE Door WITH PRIORITY 1 FOR Connect IF USER HAS Member THEN ALLOW`)))
	assert.Equal(t, "bob", next(t, cut))
	engine.RemoveUser("cy")
	assert.Equal(t, "cy", next(t, cut))
	assert.Empty(t, cut)
}

func TestWatchDropsFilters(t *testing.T) {
	for rule, options := range map[string]Options{
		`FOR SubscribeFilter IF FILTER IS "a/#" THEN DENY`: {},
		`FOR Subscribe TO TOPIC "a/secret" DENY`:           {RefusePartial: true},
	} {
		engine, g := own(t, options)
		dropped := make(chan string, 10)
		g.Client(Identity{}).Watch(Session{
			Filters:     func() []string { return []string{"b/#", "a/#"} },
			Unsubscribe: func(filter string) { dropped <- filter },
		})
		assert.Empty(t, dropped)
		require.NoError(t, engine.Put("rule", []byte("DEFINE RULE R WITH PRIORITY 1 "+rule)))
		assert.Equal(t, "a/#", next(t, dropped), rule)
	}
}

func TestCommandsNeedAPolicyFile(t *testing.T) {
	engine, g := own(t, Options{})
	require.NoError(t, engine.Put("rule", []byte("DEFINE RULE R WITH PRIORITY 1 FOR RuleManagementRemove ALLOW")))
	assert.Contains(t, string(g.Client(Identity{}).Command([]byte("-removeRule Read"))), "no policy file")
	assert.True(t, engine.HasRule("Read"))
}
