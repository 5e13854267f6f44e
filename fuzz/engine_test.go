package fuzz

import (
	"net/netip"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/verdicts"
	"github.com/topicacl/topicacl/internal/gen"
	"github.com/topicacl/topicacl/internal/limit"
)

// A trial makes one case from g, checks it, and counts its answers in seen.
type trial func(t *testing.T, g *gen.Gen, seen tally)

// once runs the trial. An odd seed gives its policies client indexes, however small they are.
func (run trial) once(t *testing.T, seed uint64, script []byte, seen tally) {
	t.Helper()
	if seed%2 == 1 {
		defer index.ForceClientIndexes([...]int{0, 0, 1, 4}[seed/2%4])()
	}
	defer verdicts.KeepAll()()
	run(t, gen.New(seed, script), seen)
}

// fuzz runs the trial on whatever the fuzzer makes of its seed and script.
func (run trial) fuzz(f *testing.F) {
	f.Helper()
	for seed := range uint64(4) {
		f.Add(seed, []byte(strings.Repeat("\x01\x07\x02\x0f\x03", int(seed)*20)))
	}
	f.Fuzz(func(t *testing.T, seed uint64, script []byte) { run.once(t, seed, script, tally{}) })
}

// seeded runs the trial on the first n seeds, and demands that each kind of
// answer makes up at least the given percentage of all.
func (run trial) seeded(t *testing.T, n uint64, percent map[string]int) {
	t.Helper()
	scale := 100
	if raceEnabled { // which is ten times slower, and has nothing to find in one goroutine
		n, scale = n/5, 200 // So few policies may have half as much of a rare kind.
	}
	seen := tally{}
	for seed := range n {
		if !t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) { run.once(t, seed, nil, seen) }) {
			return
		}
	}
	total := 0
	for _, count := range seen {
		total += count
	}
	assert.LessOrEqual(t, excusedShare*seen[excused], seen[excused]+seen["full"]+seen["partial"]+seen["none"], "too many were excused: %v", seen)
	for kind, least := range percent {
		assert.Greater(t, scale*seen[kind], least*total, "too few answers were %q: %v", kind, seen)
	}
}

// withPolicy loads a generated policy and calls ask for a few generated clients.
func withPolicy(t *testing.T, g *gen.Gen, base dsl.Scope, seen tally, ask func(*comparison, []*dsl.Rule)) {
	t.Helper()
	defer maybeCollide(g)()
	maybeExtend(g)
	rules, opposite := g.Policy(base), g.OneIn(5)
	eng, ref, text := newEngine(opposite), NewReference(rules, opposite), g.Text(rules...)
	require.NoError(t, eng.Load("policy.lot", text), "%s", text)
	for range 4 {
		id := g.Identity()
		ask(&comparison{t, eng.Client(decide.Identity(id)), ref, Identity(id), seen}, rules)
	}
}

func decideTrial(t *testing.T, g *gen.Gen, seen tally) {
	t.Helper()
	base := gen.Pick(g, dsl.Publish, dsl.Subscribe)
	withPolicy(t, g, base, seen, func(c *comparison, rules []*dsl.Rule) {
		for range 8 {
			topic, ask := g.Topic(rules, gen.Identity(c.id)), c.receive
			if (base == dsl.Publish) != g.OneIn(8) {
				ask = c.publish
			}
			for _, topic := range []string{topic, topic, neighbour(g, topic), neighbour(g, topic)} {
				ask(topic)
			}
		}
		for _, scope := range gen.PlainScopes {
			c.can(scope)
		}
		c.can(dsl.Scope(g.Intn(256)))
	})
}

// neighbour returns a topic that starts like another, and so might be taken for it.
func neighbour(g *gen.Gen, topic string) string {
	levels := strings.Split(topic, "/")
	start := gen.Pick(g, topic, topic[:g.Intn(len(topic)+1)], strings.Join(levels[:len(levels)-1], "/"))
	return start + gen.Pick(g, "", "x", "/", "/x", "/"+g.Name(), "/x/"+g.Name(), "/+", "/\xc3")
}

func coverageTrial(t *testing.T, g *gen.Gen, seen tally) {
	t.Helper()
	withPolicy(t, g, dsl.Subscribe, seen, func(c *comparison, rules []*dsl.Rule) {
		for range 6 {
			c.subscribe(g.Filter(rules, gen.Identity(c.id)))
		}
	})
}

// FuzzDecide compares verdict, reason and deciding rule with the reference.
func FuzzDecide(f *testing.F) { trial(decideTrial).fuzz(f) }

// FuzzCoverage compares subscribe coverage with an enumeration of topics.
func FuzzCoverage(f *testing.F) { trial(coverageTrial).fuzz(f) }

func TestDecideAgreesWithReference(t *testing.T) {
	trial(decideTrial).seeded(t, 1500, map[string]int{"allow": 20, "deny": 15, "default": 10, "invalid": 3, "refused": 1})
}

func TestCoverageAgreesWithEnumeration(t *testing.T) {
	trial(coverageTrial).seeded(t, 800, map[string]int{"full": 10, "partial": 10, "none": 10, "invalid": 3, "refused": 3})
}

// Whatever a client is allowed with no address, it is allowed with any.
func TestUnknownAddressNeverHelps(t *testing.T) {
	trial(func(t *testing.T, g *gen.Gen, seen tally) {
		t.Helper()
		rules, eng := g.Extended().Policy(gen.Pick(g, dsl.Publish, dsl.Subscribe)), newEngine(g.OneIn(2))
		require.NoError(t, eng.Load("policy.lot", g.Text(rules...)))
		for range 20 {
			id := g.Identity()
			topic, filter := g.Topic(rules, id), g.Filter(rules, id)
			allowed := func() [3]bool {
				c := eng.Client(decide.Identity(id))
				return [...]bool{c.PublishRetained(topic).Allowed(), c.Subscribe(filter).Allowed(), c.Connect().Allowed()}
			}
			with := allowed()
			id.Address = netip.Addr{}
			for i, without := range allowed() {
				require.True(t, with[i] || !without, "request %d on %q or %q", i, topic, filter)
				if with[i] && !without {
					seen["needs the address"]++
				}
			}
		}
	}).seeded(t, 200, map[string]int{"needs the address": 0})
}

// A client from anywhere is judged as if each address test took its side.
func TestClientAnywhere(t *testing.T) {
	trial(func(t *testing.T, g *gen.Gen, seen tally) {
		t.Helper()
		defer maybeCollide(g)()
		rules, opposite := g.Extended().Policy(dsl.Subscribe), g.OneIn(5)
		eng := newEngine(opposite)
		require.NoError(t, eng.Load("policy.lot", g.Text(rules...)))
		for _, r := range rules {
			for test, towards := range r.Tests() {
				if test.Op == dsl.OpAddress {
					test.Text = map[dsl.Verdict]string{dsl.Allow: "0.0.0.0/0", dsl.Deny: "::/0"}[towards]
				}
			}
		}
		ref := NewReference(rules, opposite)
		for range 20 {
			id := g.Identity()
			here, anywhere := eng.Client(decide.Identity(id)), eng.ClientAnywhere(decide.Identity(id))
			id.Address = netip.MustParseAddr("192.0.2.1")
			c, topic := comparison{t, anywhere, ref, Identity(id), seen}, g.Topic(rules, id)
			c.receive(topic)
			c.subscribe(g.Filter(rules, id))
			c.can(dsl.Connect)
			if allowed := here.Receive(topic).Allowed(); allowed != anywhere.Receive(topic).Allowed() {
				require.False(t, allowed, topic)
				seen["only from elsewhere"]++
			}
		}
	}).seeded(t, 200, map[string]int{"only from elsewhere": 0})
}

// FuzzRawRequest takes the policy, the names and the topic as raw bytes, to reach
// what the generator was not taught.
func FuzzRawRequest(f *testing.F) {
	for seed := range uint64(12) {
		g := gen.New(seed, nil).Extended()
		rules := []*dsl.Rule{g.Rule(dsl.Subscribe), g.Rule(dsl.Subscribe), g.Rule(dsl.Publish)}
		id := g.Identity()
		f.Add(g.Text(rules...), g.Filter(rules, id), id.User, id.ClientID)
	}
	f.Fuzz(func(t *testing.T, text []byte, topic, user, clientID string) {
		eng := decide.New()
		loadErr := eng.Load("policy.lot", text)
		file, err := dsl.Parse("policy.lot", text)
		if err != nil || hasDuplicateNames(file.Rules) {
			require.Error(t, loadErr)
			// Spend the input on a fixed policy rather than waste it.
			text = policy(`All 2 Publish - ALLOW`, `Own 1 Subscribe +/+/# IF USER IS TOPIC POSITION 2 THEN ALLOW`)
			file, loadErr = &dsl.File{Rules: parseRules(t, text)}, eng.Load("policy.lot", text)
		}
		require.NoError(t, loadErr)

		id := Identity{User: user, ClientID: clientID, Tags: []string{user, "T"}, Groups: []string{clientID}}
		id.Attributes = map[string]string{"site": clientID, user: "a"}
		id.Address, _ = netip.AddrFromSlice([]byte(user)) // unknown, unless it has 4 or 16 bytes
		c := comparison{t, eng.Client(decide.Identity(id)), NewReference(file.Rules, false), id, tally{}}
		c.publish(topic)
		c.receive(topic)
		c.can(dsl.Connect)
		if len(topic)+len(text) < limit.TopicBytes/2 { // near the limit, partial may stand for any answer
			c.subscribe(topic)
		}
	})
}

func hasDuplicateNames(rules []*dsl.Rule) bool {
	names := map[string]bool{}
	for _, r := range rules {
		names[r.Name] = true
	}
	return len(names) < len(rules)
}

// The scanners read words and vectors, so each byte that matters to them is put
// at every offset of every length up to three vectors.
func TestEveryLengthAndOffset(t *testing.T) {
	const longest = 100
	lines := []string{`Any 9 Publish # ALLOW`, `Two 8 Publish +/+ DENY`, `Sub 1 Subscribe # ALLOW`}
	for n := 1; n <= longest; n++ {
		lines = append(lines,
			"One"+strconv.Itoa(n)+" 1 Publish "+strings.Repeat("a", n)+" ALLOW",
			"Last"+strconv.Itoa(n)+" 1 Publish +/"+strings.Repeat("a", n)+" ALLOW")
	}
	text := policy(lines...)
	c := comparison{t, loadEngine(t, text).Client(decide.Identity{}), NewReference(parseRules(t, text), false), Identity{}, tally{}}
	for n := range longest {
		base := strings.Repeat("a", n)
		for at := range n + 1 {
			for _, s := range []string{"a", "b", "/", "/.", "+", "#", "\x00", "\x80", "é", "\xc3"} {
				c.publish(base[:at] + s + base[at:])
			}
			for _, s := range []string{"+", "/+", "+/", "/+/", "/#", "#/", "\x00", "\xc3"} {
				c.subscribe(base[:at] + s + base[at:])
			}
		}
	}
}
