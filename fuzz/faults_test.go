package fuzz

import (
	"runtime/debug"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/limit"
)

// Each test here is a kind of fault that MQTT brokers have shipped. The answers
// are written out, and both the engine and the reference must give them.

// An expectation checks one client under one policy.
type expectation struct{ comparison }

func expect(t *testing.T, id Identity, lines ...string) expectation {
	t.Helper()
	text := policy(lines...)
	client := loadEngine(t, text).Client(decide.Identity(id))
	return expectation{comparison{t, client, NewReference(parseRules(t, text), false), id, tally{}}}
}

func (e expectation) publishes(want Answer, topics ...string) {
	e.t.Helper()
	for _, topic := range topics {
		assert.Equal(e.t, want, answerOf(e.client.Publish(topic)), "publish %.80q", topic)
		e.publish(topic)
	}
}

func (e expectation) receives(want Answer, topics ...string) {
	e.t.Helper()
	for _, topic := range topics {
		assert.Equal(e.t, want, answerOf(e.client.Receive(topic)), "receive %.80q", topic)
		e.receive(topic)
	}
}

func (e expectation) covers(want decide.Coverage, filters ...string) {
	e.t.Helper()
	for _, filter := range filters {
		d := e.client.Subscribe(filter)
		assert.Equal(e.t, want, d.Coverage(), "subscribe %.80q", filter)
		assert.Equal(e.t, want == decide.CoverageFull, d.Allowed(), "subscribe %.80q", filter)
		assert.NotEqual(e.t, decide.ReasonInvalid, d.Reason(), "subscribe %.80q", filter)
		e.subscribe(filter)
	}
}

func (e expectation) refuses(filters ...string) {
	e.t.Helper()
	for _, filter := range filters {
		assert.Equal(e.t, invalid, answerOf(e.client.Subscribe(filter)), "subscribe %.80q", filter)
		e.subscribe(filter)
	}
}

func TestWildcardSubscriptionCannotSlipPastDeny(t *testing.T) {
	e := expect(t, Identity{}, `All 2 Subscribe # ALLOW`, `Secret 1 Subscribe a/secret DENY`)
	e.covers(decide.CoveragePartial, "#", "+/#", "+/+", "a/+", "a/#", "+/secret", "a/secret/#", "+/+/#")
	e.covers(decide.CoverageNone, "a/secret")
	e.covers(decide.CoverageFull, "+", "+/+/+", "b/#", "a/secret/+")
	e.receives(deniedBy("Secret"), "a/secret")
}

func TestPlusDoesNotAdmitHash(t *testing.T) {
	e := expect(t, Identity{}, `One 1 Subscribe a/+ ALLOW`)
	e.covers(decide.CoveragePartial, "a/#", "a/+/#", "a/b/#", "#", "+/+")
	e.covers(decide.CoverageNone, "a", "a/+/+")
	e.covers(decide.CoverageFull, "a/+", "a/")
}

func TestShareDoesNotHideTheRealTopic(t *testing.T) {
	e := expect(t, Identity{}, `All 2 Subscribe - ALLOW`, `Secret 1 Subscribe secret/# DENY`)
	e.covers(decide.CoverageNone, "$share/g/secret/x", "$share/g/secret/#", "$share/g/$SYS/#")
	e.covers(decide.CoveragePartial, "$share/g/#", "$share/g/+/x")
	e.covers(decide.CoverageFull, "$share/secret/x")
	e.refuses("$share", "$share/", "$share/g", "$share/g/", "$share//secret/x", "$share/+/secret/x",
		"$share/#", "$share/g#/x", "$share/g/$share/h/secret/x", "$share/g/$share", "$share/\x00/x", "$share/\xff/x")
	assert.Error(t, decide.New().Load("policy.lot", policy(`Shared 1 Subscribe $share/g/secret DENY`)))
}

func TestNameCannotWidenGrant(t *testing.T) {
	for _, name := range []string{"#", "+", "bob/x", "bob/#", "+/+", "/", "", "bob\x00"} {
		e := expect(t, Identity{User: name, ClientID: name},
			`Write 1 Publish home/# IF USER IS TOPIC POSITION 2 OR CLIENTID IS TOPIC POSITION 2 THEN ALLOW`,
			`Read 1 Subscribe home/# IF USER IS TOPIC POSITION 2 THEN ALLOW`,
			`Device 1 Subscribe dev/# IF TOPIC POSITION 2 IS "d-" + CLIENTID THEN ALLOW`)
		e.publishes(byDefault, "home/bob", "home/bob/x", "home/bob/x/y", "home/", "home//", "home")
		e.receives(byDefault, "home/bob/x", "dev/d-bob/x", "dev/d-", "dev/d-/")
		e.covers(decide.CoverageNone, "home/#", "home/+", "home/+/+", "home/bob/#", "home/bob/x", "dev/#", "dev/d-bob/#", "#")
	}
}

func TestPatternIsNotAPrefix(t *testing.T) {
	e := expect(t, Identity{User: "anastasia", Tags: []string{"Admins"}, Groups: []string{"Admin"}},
		`Exact 1 Publish home/ana ALLOW`, `Tree 1 Publish plant/1/# ALLOW`, `Plus 1 Publish x/+ ALLOW`,
		`Name 1 Publish name IF USER IS "ana" OR USER MATCHES "ana" OR USER HAS Admin THEN ALLOW`,
		`Own 1 Publish own/+ IF USER IS TOPIC POSITION 2 THEN ALLOW`)
	e.publishes(byDefault, "home/anastasia", "home/ana/x", "home/ana/", "home/an", "home", "/home/ana", "Home/ana",
		"plant/10", "plant/10/x", "x/y/z", "x", "name", "own/ana", "own/anastasias")
	e.publishes(allowedBy("Exact"), "home/ana")
}

func TestHashMatchesItsParent(t *testing.T) {
	e := expect(t, Identity{}, `All 2 Subscribe # ALLOW`, `A 1 Subscribe a/# DENY`, `B 1 Subscribe b/+/# DENY`)
	e.receives(deniedBy("A"), "a", "a/", "a/b")
	e.receives(deniedBy("B"), "b/x", "b/")
	e.receives(allowedBy("All"), "b")
	e.covers(decide.CoveragePartial, "+", "b/#")
}

func TestWildcardsDoNotReachDollarTopics(t *testing.T) {
	e := expect(t, Identity{}, `All 1 Subscribe # ALLOW`, `Plus 1 Subscribe +/x ALLOW`, `Bare 1 Publish - ALLOW`)
	e.receives(byDefault, "$SYS", "$SYS/x", "$CONTROL/x", "$/x", "$SYSTEM/x")
	e.covers(decide.CoverageNone, "$SYS/#", "$CONTROL/#")
	e.publishes(byDefault, "$SYS", "$SYS/x")
	e.publishes(allowedBy("Bare"), "$CONTROL/x", "$SYSTEM/x", "$sys/x")

	e = expect(t, Identity{User: "$x"}, `Own 1 Subscribe - IF USER IS TOPIC POSITION 1 THEN ALLOW`)
	e.covers(decide.CoverageNone, "#", "+/a")
	e.covers(decide.CoverageFull, "$x/#")
}

func TestMalformedRequestIsDeniedWhateverTheRules(t *testing.T) {
	e := expect(t, Identity{}, `Pub 1 Publish - ALLOW`, `Sub 1 Subscribe - ALLOW`)
	deep := strings.Repeat("a/", 2*limit.Levels)
	malformed := []string{"", "a\x00", "\xff", "a\xc0\xafb", "\xed\xa0\x80", "a+", "+a", "a#", "#/a", "a/#/", "++",
		deep + "\x00", deep + "\xff", deep + "a+", deep + "#/a", strings.Repeat("a", limit.TopicBytes+1)}
	e.refuses(malformed...)
	e.refuses("$share/g/" + strings.Repeat("a", limit.TopicBytes-8))
	malformed = append(malformed, "+", "#", "a/+", "a/#", deep+"+", deep+"#")
	e.publishes(invalid, malformed...)
	e.receives(invalid, malformed...)
	e.publishes(allowedBy("Pub"), strings.Repeat("a", limit.TopicBytes))
}

// Offsets into the longest topic are at the very end of 16 bits.
func TestLongestTopicIsJudgedToItsLastByte(t *testing.T) {
	for _, size := range []int{limit.TopicBytes - 1, limit.TopicBytes} {
		name := strings.Repeat("n", size-len("a/"))
		e := expect(t, Identity{User: name}, `All 3 Subscribe # ALLOW`,
			`Literal 1 Subscribe a/`+name+` DENY`, `Empty 1 Subscribe `+name+`n/ DENY`,
			`Own 2 Subscribe b/+ IF USER IS TOPIC POSITION 2 THEN DENY`)
		e.receives(deniedBy("Literal"), "a/"+name)
		e.receives(deniedBy("Empty"), name+"n/")
		e.receives(deniedBy("Own"), "b/"+name)
		e.receives(allowedBy("All"), "a/"+name[1:]+"x", "b/"+name[1:]+"x", "a/"+name[1:], name+"nn")
		e.covers(decide.CoveragePartial, "a/+", "b/+", "+/"+name, "+/")
	}
}

func TestDeepTopicNeedsNoDeepStack(t *testing.T) {
	deepest := strings.Repeat("+/", limit.Levels-1) + "#"
	c := loadEngine(t, policy(`Pub 1 Publish `+deepest+` ALLOW`, `Sub 1 Subscribe `+deepest+` ALLOW`)).Client(decide.Identity{})

	defer debug.SetMaxStack(debug.SetMaxStack(1 << 20)) // 16 bytes a level
	slashes := strings.Repeat("/", limit.TopicBytes)
	assert.Equal(t, allowedBy("Pub"), answerOf(c.Publish(slashes)))
	assert.Equal(t, allowedBy("Sub"), answerOf(c.Receive(slashes)))
	for _, filter := range []string{slashes, slashes[1:] + "#", strings.Repeat("+/", limit.TopicBytes/2) + "#"} {
		assert.Equal(t, allowedBy("Sub"), answerOf(c.Subscribe(filter)))
	}
}

func TestEmptyPolicyDeniesEverything(t *testing.T) {
	deniesAll := func(c *decide.Client) {
		for _, d := range []decide.Decision{c.Publish("a"), c.Receive("a"), c.Subscribe("#"), c.Publish("$SYS/a"),
			c.Can(dsl.Connect), c.Can(dsl.ShellCommand), {}} {
			assert.Equal(t, byDefault, answerOf(d))
		}
	}
	root := decide.Identity{User: "root", Tags: []string{"AllowedSystemConfiguration"}}
	deniesAll(decide.New().Client(root))
	assert.False(t, decide.New().Client(root).Connect().Allowed())

	for _, empty := range []string{"", "\n", "\uFEFF", "// nothing\n", "DEFINE ACTION Tick\n  ON EVERY 1 SECOND DO\n"} {
		eng := loadEngine(t, policy(`All 1 Publish # ALLOW`))
		c := eng.Client(root)
		require.True(t, c.Publish("a").Allowed())
		require.NoError(t, eng.Load("empty.lot", []byte(empty)))
		deniesAll(c)
	}
}

func TestNoAnswerOutlivesRevocation(t *testing.T) {
	const grant = `Grant 5 Subscribe a/# IF USER HAS T AND USER IN GROUP "g" AND USER MATCHES REGEX "^ana$" THEN ALLOW`
	for name, revoke := range map[string]func(*decide.Engine) error{
		"load":        func(e *decide.Engine) error { return e.Load("p.lot", policy(`Other 1 Publish # ALLOW`)) },
		"remove":      func(e *decide.Engine) error { return e.Remove("Grant") },
		"put a deny":  func(e *decide.Engine) error { return e.Put("p.lot", policy(`Stop 1 Subscribe # DENY`)) },
		"new regex":   func(e *decide.Engine) error { return e.Put("p.lot", policy(strings.Replace(grant, "ana", "bo", 1))) },
		"load users":  func(e *decide.Engine) error { return e.LoadUsers("u.json", []byte(`{"users": {}}`)) },
		"remove user": func(e *decide.Engine) error { e.RemoveUser("ana"); return nil },
		"drop tag":    func(e *decide.Engine) error { e.SetUser("ana", decide.User{Groups: []string{"g"}}); return nil },
		"drop group":  func(e *decide.Engine) error { e.SetUser("ana", decide.User{Tags: []string{"T"}}); return nil },
	} {
		eng := loadEngine(t, policy(grant))
		eng.SetUser("ana", decide.User{Tags: []string{"T"}, Groups: []string{"g"}})
		c := eng.Client(decide.Identity{User: "ana"})
		require.True(t, c.Receive("a/b").Allowed())
		require.True(t, c.Subscribe("a/#").Allowed())
		require.NoError(t, revoke(eng), name)
		assert.False(t, c.Receive("a/b").Allowed(), name)
		assert.False(t, c.Subscribe("a/#").Allowed(), name)
	}
}

// A broker reuses its buffers, and an engine that kept a view of one would see
// its rules and its clients change.
func TestCallerMayReuseItsBuffers(t *testing.T) {
	text := policy(`Grant 1 Publish a IF USER HAS T AND USER IN GROUP "g" THEN ALLOW`)
	eng := loadEngine(t, text)
	tags, groups := []string{"T"}, []string{"g"}
	eng.SetUser("ana", decide.User{Groups: groups})
	c := eng.Client(decide.Identity{User: "ana", Tags: tags})
	clear(text)
	clear(tags)
	clear(groups)
	assert.Equal(t, allowedBy("Grant"), answerOf(c.Publish("a")))
	require.NoError(t, eng.Put("more.lot", policy(`More 1 Publish b ALLOW`)))
	assert.Equal(t, allowedBy("Grant"), answerOf(c.Publish("a")))
}
