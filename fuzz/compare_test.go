package fuzz

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/coverage"
	"github.com/topicacl/topicacl/internal/engine/hash"
	"github.com/topicacl/topicacl/internal/gen"
)

// maxEnumerated bounds the topics that the reference lists for one filter.
const maxEnumerated = 400

// A tally counts the kinds of answer that a test has compared, to show that its
// requests do not all end the same way.
type tally map[string]int

// A comparison asks a client of the engine and the reference the same questions,
// and fails the test when they differ.
type comparison struct {
	t      *testing.T
	client *decide.Client
	ref    *Reference
	id     Identity
	seen   tally
}

func answerOf(d decide.Decision) Answer {
	return Answer{Allowed: d.Allowed(), Reason: d.Reason().String(), Rule: d.Rule()}
}

func newEngine(opposite bool) *decide.Engine {
	if opposite {
		return decide.New(decide.WithMissingElse(decide.Opposite))
	}
	return decide.New()
}

func loadEngine(tb testing.TB, text []byte) *decide.Engine {
	tb.Helper()
	eng := decide.New()
	require.NoError(tb, eng.Load("policy.lot", text))
	return eng
}

// maybeCollide weakens the engine's hash for some cases, until restore is called.
func maybeCollide(g *gen.Gen) (restore func()) {
	if g.OneIn(4) {
		return hash.Weaken(gen.Pick(g, 0, 1, 2, 4))
	}
	return func() {}
}

// maybeExtend has most cases use the whole language. The rest spend all their tests on
// names and levels.
func maybeExtend(g *gen.Gen) {
	if !g.OneIn(3) {
		g.Extended()
	}
}

func (c *comparison) fail(request, format string, args ...any) {
	var rules []string
	for _, scope := range c.ref.scopes {
		for _, r := range scope {
			rules = append(rules, r.String())
		}
	}
	slices.Sort(rules)
	c.t.Fatalf("%s: %s\nclient %#v at %v\nmissing ELSE is the opposite: %v\n%s",
		request, fmt.Sprintf(format, args...), c.id, c.id.Address, c.ref.opposite, strings.Join(rules, "\n"))
}

func (c *comparison) same(op, arg string, want Answer, got ...decide.Decision) {
	for _, d := range got {
		if answerOf(d) != want {
			c.fail(fmt.Sprintf("%s %q", op, arg), "engine says %+v, reference %+v", answerOf(d), want)
		}
	}
}

func (c *comparison) count(a Answer) {
	switch {
	case a.Allowed:
		c.seen["allow"]++
	case a.Reason == "rule":
		c.seen["deny"]++
	default:
		c.seen[a.Reason]++
	}
}

func (c *comparison) publish(topic string) {
	want := c.ref.Publish(c.id, topic)
	c.same("publish", topic, want, c.client.Publish(topic), c.client.PublishBytes([]byte(topic)))
	c.count(want)

	retained := c.ref.PublishRetained(c.id, topic)
	c.same("publish retained", topic, retained, c.client.PublishRetained(topic), c.client.PublishRetainedBytes([]byte(topic)))
	if retained != want {
		c.seen["refused"]++
	}
}

func (c *comparison) receive(topic string) {
	want := c.ref.Receive(c.id, topic)
	c.same("receive", topic, want, c.client.Receive(topic), c.client.ReceiveBytes([]byte(topic)))
	c.same("deliver", topic, want, delivered(c.client, topic)...)
	c.count(want)
}

func (c *comparison) can(scope dsl.Scope) {
	c.same("can", scope.String(), c.ref.Can(c.id, scope), c.client.Can(scope))
}

// subscribe demands the exact coverage, and a rule that explains it. Of a large
// case it demands only that no topic contradicts a full or a none.
func (c *comparison) subscribe(filter string) {
	request := fmt.Sprintf("subscribe %q", filter)
	d, outOfWork := subscribe(c.client, filter)
	got, coverage := answerOf(d), d.Coverage().String()
	if b := c.client.SubscribeBytes([]byte(filter)); answerOf(b) != got || b.Coverage() != d.Coverage() {
		c.fail(request, "%+v as a string but %+v as bytes", got, answerOf(b))
	}

	refusal, refused := c.ref.RefusesFilter(c.id, filter)
	refusal.Coverage = ""
	if denial, ok := c.client.RefusesFilter(filter); ok != refused || ok && answerOf(denial) != refusal || denial.Allowed() {
		c.fail(request, "engine refuses: %v, %v; reference: %v, %+v", ok, denial, refused, refusal)
	}

	levels, valid := splitFilter(filter)
	if !valid {
		if got != invalid || coverage != "none" {
			c.fail(request, "engine says %+v, %s, to a malformed filter", got, coverage)
		}
		c.seen["invalid"]++
		return
	}

	if refused && coverage != "none" {
		c.fail(request, "engine says %s to a filter that gets %+v", coverage, refusal)
	}
	// A refusal gives way to the ordinary rules only where they deny every topic.
	overruled := refused && got == refusal
	if !overruled && !strings.ContainsAny(filter, "+#") {
		c.same("subscribe", filter, c.ref.Receive(c.id, strings.Join(levels, "/")), d)
	}

	examples, topics, explained := map[Answer]string{}, 0, false
	c.ref.enumerate(&c.id, levels, func(topic string, a Answer) bool {
		examples[a] = topic
		explained = explained || c.explains(got, topic)
		topics++
		return topics < maxEnumerated
	})
	for a, topic := range examples {
		if coverage == "full" && !a.Allowed || coverage == "none" && a.Allowed && !overruled {
			c.fail(request, "engine says %s, but %q gets %+v", coverage, topic, a)
		}
	}
	if outOfWork && (coverage == "partial" || overruled) {
		c.seen[excused]++
		return
	}
	if topics == maxEnumerated {
		c.seen["too large"]++
		return
	}

	want := c.ref.Subscribe(c.id, filter)
	if overruled && want.Rule == refusal.Rule {
		c.seen["refused"]++
		return
	}
	if coverage != want.Coverage || got.Allowed != want.Allowed || !explained ||
		(got.Reason == "partial") != (coverage == "partial") {
		c.fail(request, "engine says %+v, %s; reference %s, from %#v", got, coverage, want.Coverage, examples)
	}
	if strings.ContainsAny(filter, "+#") {
		c.seen[coverage]++
	}
}

// subscribe also returns whether the engine says that its work limit was reached.
func subscribe(c *decide.Client, filter string) (d decide.Decision, outOfWork bool) {
	before := coverage.OutOfWork.Load()
	d = c.Subscribe(filter)
	return d, coverage.OutOfWork.Load() != before
}

// excused counts the answers that are not compared for that reason. They may be one in excusedShare.
const excused, excusedShare = "out of work", 200

// explains reports whether the rule in a subscribe's answer gives topic the
// verdict of that answer, or any verdict if the answer is partial. An answer that
// allows must have a rule.
func (c *comparison) explains(got Answer, topic string) bool {
	if got.Rule == "" {
		return got.Reason == "default" || got.Reason == "partial"
	}
	levels := strings.Split(topic, "/")
	rules := c.ref.scopes[scopeFor(dsl.Subscribe, levels)]
	i := slices.IndexFunc(rules, func(r rule) bool { return r.Name == got.Rule })
	if i < 0 {
		return false
	}
	alone := c.ref.decide(rules[i:i+1], &c.id, levels)
	return alone == got || got.Reason == "partial" && alone.Rule != ""
}
