package decide_test

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
)

// rule writes a rule from "name priority scope", a pattern, which may be empty, and a body.
func rule(head, pattern, body string) string {
	f := strings.Fields(head)
	if pattern != "" {
		pattern = fmt.Sprintf("TO TOPIC %q ", pattern)
	}
	return fmt.Sprintf("DEFINE RULE %s WITH PRIORITY %s FOR %s %s%s\n", f[0], f[1], f[2], pattern, body)
}

func text(rules ...string) []byte { return []byte(strings.Join(rules, "")) }

func load(tb testing.TB, rules ...string) *decide.Engine {
	tb.Helper()
	eng := decide.New()
	require.NoError(tb, eng.Load("p.lot", text(rules...)))
	return eng
}

var ana = decide.Identity{User: "ana", ClientID: "gw-7", Tags: []string{"Operator"}}

func TestNothingIsAllowedBeforeALoad(t *testing.T) {
	c := decide.New().Client(ana)
	for _, d := range []decide.Decision{{}, c.Publish("a"), c.Receive("a"), c.Subscribe("#"), c.Can(decide.ShellCommand), c.Connect()} {
		assert.Equal(t, "deny (default)", d.String())
	}
}

func TestPrecedence(t *testing.T) {
	c := load(t,
		rule("Weak 9 Publish", "#", "ALLOW"),
		rule("B 5 Publish", "tie/+", "DENY"),
		rule("A 5 Publish", "tie/#", "ALLOW"),
		rule("C 5 Publish", "+/x", "DENY"),
		rule("Abstains 1 Publish", "#", `IF USER IS "bob" THEN DENY`),
		rule("Everything 10 Publish", "", "ALLOW"),
	).Client(ana)
	for topic, want := range map[string]string{
		"other":    "allow (rule Weak)",
		"tie":      "allow (rule A)",
		"tie/x":    "deny (rule B)",
		"$other/x": "allow (rule Everything)",
		"$SYS/x":   "deny (default)",
		"tie/+":    "deny (invalid)",
	} {
		assert.Equal(t, want, c.Publish(topic).String(), topic)
		assert.Equal(t, want, c.PublishBytes([]byte(topic)).String(), topic)
	}
}

func TestCoverage(t *testing.T) {
	c := load(t,
		rule("One 5 Subscribe", "one/+", "ALLOW"),
		rule("Secret 1 Subscribe", "one/secret", "DENY"),
		rule("Parent 5 Subscribe", "two", "ALLOW"),
		rule("Children 5 Subscribe", "two/+/#", "ALLOW"),
		rule("Own 5 Subscribe", "dev/#", `IF TOPIC POSITION 2 IS "id-" + CLIENTID THEN ALLOW ELSE DENY`),
	).Client(ana)
	for filter, want := range map[string]string{
		"one/x":                      "allow (rule One)",
		"one/+":                      "deny (partial, rule Secret)",
		"one/x/#":                    "deny (partial, rule One)",
		"two/#":                      "allow (rule Children)",
		"$share/g/dev/id-gw-7/#":     "allow (rule Own)",
		"dev/+/temp":                 "deny (partial, rule Own)",
		"dev/gw-7/#":                 "deny (rule Own)",
		"three/#":                    "deny (default)",
		"$share/g/$share/g/two/#":    "deny (invalid)",
		"two/" + longLevel + "/+/#":  "allow (rule Children)",
		"dev/+/" + longLevel + "/#":  "deny (partial, rule Own)",
		"two" + deepLevels + "/+/#":  "allow (rule Children)",
		"dev/+" + deepLevels + "/+/": "deny (partial, rule Own)",
	} {
		assert.Equal(t, want, c.Subscribe(filter).String(), "%.40s", filter)
	}
}

var longLevel, deepLevels = strings.Repeat("x", 60_000), strings.Repeat("/", 60_000)

func TestScopesWithoutTopics(t *testing.T) {
	eng := load(t, rule("Shell 1 ShellCommand", "", "IF USER HAS Operator THEN ALLOW"), rule("Open 1 Publish", "", "ALLOW"))
	c := eng.Client(ana)
	assert.Equal(t, "allow (rule Shell)", c.Can(decide.ShellCommand).String())
	for _, scope := range []decide.Scope{0, dsl.Publish, 63, 255} {
		assert.Equal(t, "deny (invalid)", c.Can(scope).String())
	}

	assert.Equal(t, "deny (default)", c.Can(decide.Connect).String())
	assert.Equal(t, "allow (default)", c.Connect().String())
	require.NoError(t, eng.Put("put", text(rule("Bob 1 Connect", "", `IF USER IS "bob" THEN ALLOW`))))
	assert.Equal(t, "deny (default)", c.Connect().String())
}

func TestOptions(t *testing.T) {
	var warnings []*dsl.Error
	eng := decide.New(decide.WithMissingElse(decide.Opposite), decide.WithWarnings(func(w *dsl.Error) { warnings = append(warnings, w) }))
	require.NoError(t, eng.Load("p.lot", text(rule("NotBob 1 Publish", "$SYS/#", `IF USER IS "bob" THEN DENY`))))
	assert.Equal(t, "allow (rule NotBob)", eng.Client(ana).Publish("$SYS/x").String())
	require.Len(t, warnings, 1)
	assert.Contains(t, warnings[0].Msg, "PublishSys")

	var b decide.Batch
	b.SetMissingElse(decide.Abstain)
	b.Put("put", text(rule("Abstains 1 Publish", "a", `IF USER IS "bob" THEN DENY`)))
	require.NoError(t, eng.Apply(&b))
	assert.Equal(t, "deny (default)", eng.Client(ana).Publish("a").String())
	assert.Equal(t, "allow (rule NotBob)", eng.Client(ana).Publish("$SYS/x").String())
}

func TestBatchIsAllOrNothing(t *testing.T) {
	eng := load(t, rule("A 1 Publish", "a", "ALLOW"), rule("B 1 Publish", "b", `IF USER MATCHES REGEX "^an" THEN ALLOW`))
	c, before := eng.Client(ana), eng.Stats()
	batch := func() *decide.Batch {
		var b decide.Batch
		b.Put("put", text(rule("C 1 Publish", "c", "IF USER HAS New THEN ALLOW"), rule("D 1 Publish", "d", "ALLOW")))
		b.Remove("A")
		b.Remove("D")
		b.LoadUsers("users.json", []byte(`{"users": {"ana": {"tags": ["New"]}}}`))
		return &b
	}
	for want, spoil := range map[string]func(*decide.Batch){
		`remove "A": no such rule`: func(b *decide.Batch) { b.Remove("A") },
		"broken:1:":                func(b *decide.Batch) { b.Put("broken", []byte("DEFINE RULE")) },
		"no DEFINE RULE":           func(b *decide.Batch) { b.Put("empty", []byte("// nothing")) },
		"bad.json:1:":              func(b *decide.Batch) { b.LoadUsers("bad.json", []byte(`{"usres": {}}`)) },
	} {
		b := batch()
		spoil(b)
		assert.ErrorContains(t, eng.Apply(b), want)
		assert.Equal(t, before, eng.Stats())
	}
	assert.ErrorIs(t, eng.Remove("Z"), decide.ErrNoRule)

	require.NoError(t, eng.Apply(batch()))
	assert.Equal(t, []string{"B", "C"}, slices.Collect(eng.RuleNames()))
	assert.True(t, eng.HasRule("C") && !eng.HasRule("A"))
	for topic, want := range map[string]bool{"a": false, "b": true, "c": true, "d": false} {
		assert.Equal(t, want, c.Publish(topic).Allowed(), topic)
	}
}

func TestLoadFiles(t *testing.T) {
	write := func(name string, rules ...string) string {
		path := filepath.Join(t.TempDir(), name)
		require.NoError(t, os.WriteFile(path, text(rules...), 0o600))
		return path
	}
	a := write("a.lot", rule("A 1 Publish", "a", "ALLOW"), rule("Twice 1 Connect", "", "ALLOW"))
	eng := decide.New()
	require.NoError(t, eng.LoadFiles(a, write("b.lot", rule("B 1 Publish", "b", "ALLOW"))))

	var list dsl.ErrorList
	require.ErrorAs(t, eng.LoadFiles(write("empty.lot"), a, write("c.lot", rule("Twice 2 Connect", "", "DENY"))), &list)
	require.Len(t, list, 1)
	assert.Regexp(t, `(?s)c\.lot:1:13: .*Twice.*a\.lot:2:13`, list[0].Error())
	assert.ErrorIs(t, eng.LoadFile(a+".missing"), os.ErrNotExist)
	assert.Error(t, eng.LoadFiles())
	assert.ErrorContains(t, eng.LoadFiles(a, a), "given twice")
	assert.Equal(t, 3, eng.Stats().Rules)
}

func TestLoadKeepsNothingOfItsSource(t *testing.T) {
	src := text(rule("Mine 1 Publish", "a/b", `IF USER IS "ana" AND CLIENTID MATCHES REGEX "^gw" THEN ALLOW`))
	eng := decide.New()
	require.NoError(t, eng.Load("p.lot", src))
	clear(src)
	require.NoError(t, eng.Put("put", text(rule("Other 1 Connect", "", "DENY"))))
	assert.Equal(t, "allow (rule Mine)", eng.Client(ana).Publish("a/b").String())
}

func TestFingerprint(t *testing.T) {
	a, b := rule("A 1 Publish", "a", `IF USER IS "x" THEN ALLOW`), rule("B 1 Connect", "", "DENY")
	sum := func(rules ...string) uint64 { return load(t, rules...).Stats().Fingerprint }
	assert.Equal(t, sum(a, b), sum(b, "// note\n", a))
	for _, change := range [][2]string{{" A ", " C "}, {"1", "2"}, {"Publish", "Subscribe"}, {`"a"`, `"b"`}, {"USER", "CLIENTID"}, {"IS", "IS NOT"}, {`"x"`, `"y"`}} {
		assert.NotEqual(t, sum(a), sum(strings.Replace(a, change[0], change[1], 1)), change)
	}
	assert.NotEqual(t, sum(b), sum(strings.Replace(b, "DENY", "ALLOW", 1)))
}

func TestUserChangesReachOldClients(t *testing.T) {
	eng := load(t, rule("Both 1 Publish", "a", `IF USER HAS Operator AND USER IN GROUP "plant" THEN ALLOW`))
	c := eng.Client(ana)
	loadUsers := func(json string) func() {
		return func() { require.NoError(t, eng.LoadUsers("users.json", []byte(json))) }
	}
	member := decide.User{Groups: []string{"plant"}}
	for i, step := range []struct {
		change  func()
		allowed bool
	}{
		{func() { eng.RemoveUser("ana") }, false},
		{func() { eng.SetUser("bob", member) }, false},
		{func() { eng.SetUser("ana", member) }, true},
		{func() { eng.SetUser("ana", decide.User{Tags: []string{"plant"}}) }, false},
		{loadUsers(`{"users": {"ana": {"groups": ["plant"]}}}`), true},
		{func() { eng.RemoveUser("ana") }, false},
		{func() { eng.SetUser("ana", member) }, true},
		{loadUsers(`{"users": {}}`), false},
	} {
		step.change()
		assert.Equal(t, step.allowed, c.Publish("a").Allowed(), "step %d", i)
		assert.Equal(t, step.allowed, c.Publish("a").Allowed(), "step %d, remembered", i)
	}
}

// firstCallAllocations counts the allocations of f right after prepare. Unlike
// testing.AllocsPerRun it does not warm f up. It takes the least of several tries,
// since the runtime's own goroutines may allocate too.
func firstCallAllocations(prepare, f func()) uint64 {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	least := ^uint64(0)
	for try := 0; try < 5 && least > 0; try++ {
		var before, after runtime.MemStats
		prepare()
		runtime.ReadMemStats(&before)
		f()
		runtime.ReadMemStats(&after)
		least = min(least, after.Mallocs-before.Mallocs)
	}
	return least
}

func TestNoDecisionAllocates(t *testing.T) {
	var rules []string
	for _, scope := range []string{"Publish", "Subscribe"} {
		rules = append(rules,
			rule(scope+"Open 5 "+scope, "open/#", `IF USER HAS Operator AND USER IN GROUP "plant" THEN ALLOW`),
			rule(scope+"Secret 1 "+scope, "open/secret", "DENY"),
			rule(scope+"Own 5 "+scope, "dev/#", `IF CLIENTID IS TOPIC POSITION 2 THEN ALLOW ELSE DENY`),
			rule(scope+"Sys 5 "+scope+"Sys", "#", "IF "+strings.Repeat(`USER IS "x" OR `, 20)+`USER IS "ana" THEN ALLOW`))
		for i := range 20 {
			rules = append(rules, rule(fmt.Sprint(scope, i, " 5 ", scope), "nameTable", fmt.Sprintf("IF USER HAS T%d THEN ALLOW", i)))
		}
	}
	rules = append(rules, rule("In 1 Connect", "", `IF USER IS "ana" THEN ALLOW ELSE DENY`))
	eng := load(t, rules...)
	reload := func() {
		require.NoError(t, eng.Load("p.lot", text(rules...)))
		require.NoError(t, eng.LoadUsers("users.json", []byte(`{"users": {"ana": {"tags": ["T7"], "groups": ["plant"]}}}`)))
	}

	seen := map[string]bool{}
	for _, c := range []*decide.Client{eng.Client(ana), eng.Client(decide.Identity{})} {
		for _, topic := range []string{
			"open/é", "open/secret", "open/+", "dev/gw-7/#", "dev/+/x", "nameTable", "$SYS/x", "$share/g/open/#",
			"miss", "#", "", "a\xff", "dev/+/" + longLevel, deepLevels,
		} {
			bytes := []byte(topic)
			var d [8]decide.Decision
			var name string
			assert.Zero(t, firstCallAllocations(reload, func() {
				d = [...]decide.Decision{
					c.Publish(topic), c.Receive(topic), c.Subscribe(topic), c.Connect(),
					c.PublishBytes(bytes), c.ReceiveBytes(bytes), c.SubscribeBytes(bytes), c.Can(decide.ShellCommand),
				}
				name = d[3].Rule()
			}), "%.20q", topic)
			assert.Equal(t, "In", name)
			for op, d := range d[:3] {
				seen[fmt.Sprint(op, d.Allowed(), d.Reason())] = true
			}
		}
	}
	assert.Len(t, seen, 4+4+5, "each outcome of each topic operation")
}

func TestNoConditionAllocates(t *testing.T) {
	for _, c := range conditionCases(20) {
		eng := load(t, c.rules...)
		var client *decide.Client
		connect := func() {
			eng.SetUser("ana", tenantListing)
			if client = eng.Client(tenant); strings.Contains(c.name, "regex") {
				c.ask(client, c.topic)
			}
		}
		var d decide.Decision
		assert.Zero(t, firstCallAllocations(connect, func() { d = c.ask(client, c.topic) }), c.name)
		assert.Equal(t, c.want, d.Coverage(), c.name)
	}
}

func TestRegexIsRunOncePerClientAndPolicy(t *testing.T) {
	matching := func(regex string) []byte {
		return text(rule("R 1 Publish", "a", `IF CLIENTID MATCHES REGEX "`+regex+`" THEN ALLOW`))
	}
	eng := decide.New()
	c := eng.Client(ana)
	reload := func() { require.NoError(t, eng.Load("p.lot", matching(`^gw-\d+$`))) }
	ask := func() { c.Publish("a") }
	assert.NotZero(t, firstCallAllocations(reload, ask), "the one exception")
	assert.Zero(t, firstCallAllocations(func() { reload(); ask() }, ask))
	assert.True(t, c.Publish("a").Allowed())

	require.NoError(t, eng.Load("p.lot", matching("^plc")))
	assert.False(t, c.Publish("a").Allowed())
}

func TestATopicOnTheStackStaysThere(t *testing.T) {
	c := load(t, rule("All 1 Subscribe", "#", "ALLOW")).Client(ana)
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		topic := [...]byte{'a', '/', 'b'}
		c.PublishBytes(topic[:])
		c.ReceiveBytes(topic[:])
		c.SubscribeBytes(topic[:])
		c.PublishRetainedBytes(topic[:])
	}))
}

func TestOnlyALoadTakesAwayTheLastConnectRule(t *testing.T) {
	eng := decide.New()
	require.NoError(t, eng.Load("p.lot", []byte(`
		DEFINE RULE Ana WITH PRIORITY 1 FOR Connect IF USER IS "ana" THEN ALLOW
		DEFINE RULE Bob WITH PRIORITY 1 FOR Connect IF USER IS "bob" THEN ALLOW`)))
	stranger := eng.Client(decide.Identity{User: "eve"})
	require.NoError(t, eng.Remove("Ana"))
	assert.ErrorIs(t, eng.Remove("Bob"), decide.ErrLastConnect)
	assert.ErrorIs(t, eng.Put("p.lot", []byte(`DEFINE RULE Bob WITH PRIORITY 1 FOR Publish ALLOW`)), decide.ErrLastConnect)
	assert.False(t, stranger.Connect().Allowed())
	require.NoError(t, eng.Load("p.lot", nil))
	assert.True(t, stranger.Connect().Allowed())
}
