package emqxacl_test

import (
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/emqxacl"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/decide"
)

var files = flag.Int("files", 150, "the number of generated files to compare with the model")

// TestAgreesWithModel imports generated files, and puts requests to the engine and to the
// model. The policy must never allow more, and less only where the import has said so.
func TestAgreesWithModel(t *testing.T) {
	var total tally
	for seed := range *files {
		g := newGenerator(seed)
		c := newComparison(t, g, &total)
		for i := range 8 {
			c.tryClient(g.client(i%2 == 1), i%2 == 1)
		}
	}
	t.Logf("%+v", total)
	assert.Greater(t, total.allowed, total.requests/5)
	assert.Greater(t, total.requests-total.allowed, total.requests/5)
	assert.Greater(t, total.heldEqual, total.requests/10)
}

type tally struct{ requests, allowed, heldEqual, stricter int }

type comparison struct {
	*generator
	*tally
	t        *testing.T
	settings emqxacl.Settings
	result   *imported.Report
	engine   *decide.Engine
}

func newComparison(t *testing.T, g *generator, total *tally) *comparison {
	t.Helper()
	c := &comparison{generator: g, tally: total, t: t, settings: emqxacl.Settings{AllowUnmatched: g.noMatch}, engine: decide.New()}
	var err error
	if g.oneIn(2) {
		c.settings.Versions, err = emqxacl.ParseVersions(g.release.String())
		require.NoError(t, err)
	}
	// Only a file that may be older than the profiles is taken for a legacy one.
	if g.hardened && (g.release >= 60300 && c.settings.Versions == 0 || g.oneIn(2)) {
		c.settings.Profile = emqxacl.Hardened
	} else if !g.hardened && g.oneIn(2) {
		c.settings.Profile = emqxacl.Legacy
	}
	c.result, err = emqxacl.Import("acl.conf", []byte(g.file()), c.settings)
	require.NoError(t, err, "EMQX %s", g.release)
	require.NoError(t, c.engine.Load("policy", c.result.Policy))
	return c
}

func (c *comparison) tryClient(who client, odd bool) {
	id := decide.Identity{
		User: who.values["username"], ClientID: who.values["clientid"], Address: who.address,
		Attributes: map[string]string{"site": who.values["client_attrs.site"], "cert_common_name": who.values["cert_common_name"]},
	}
	if odd && c.oneIn(3) {
		id.Address = netip.Addr{}
	}
	ours := c.engine.Client(id)
	c.check(ours.Connect().Allowed(), "cannot connect", who, request{})
	for range 12 {
		topic, filter := c.topic(who, false), c.topic(who, true)
		c.compare(ours.Publish(topic), who, odd, request{topic: topic})
		c.compare(ours.PublishRetained(topic), who, odd, request{topic: topic, retain: true})
		c.compare(ours.Subscribe(topic), who, odd, request{topic: topic, subscribe: true})
		c.compare(ours.Subscribe(filter), who, odd, request{topic: filter, subscribe: true})
		c.compare(ours.Subscribe("$share/g/"+filter), who, odd, request{topic: "$share/g/" + filter, subscribe: true})
		c.check(!ours.Receive(topic).Allowed() || c.canReceive(who, topic), "is delivered", who, request{topic: topic})
	}
}

// allows reports whether EMQX allows q at every QoS, since a policy is not told which.
// Only wild files tell them apart.
func (c *comparison) allows(who client, q request) bool {
	for q.qos = range 3 {
		if allow, _ := c.decide(who, q); !allow || !c.wild {
			return allow
		}
	}
	return true
}

// canReceive reports whether EMQX lets a client subscribe to the topic itself, or to an eq filter that matches it.
func (c *comparison) canReceive(who client, topic string) bool {
	filters := []string{topic}
	mqtt := broker{release: 60000}
	for _, r := range c.rules {
		for _, t := range r.topics {
			if t.eq && r.allow && mqtt.match(words(topic), words(t.text)) {
				filters = append(filters, t.text)
			}
		}
	}
	return slices.ContainsFunc(filters, func(f string) bool { return c.allows(who, request{subscribe: true, topic: f}) })
}

func (c *comparison) compare(ours decide.Decision, who client, odd bool, q request) {
	theirs := c.allows(who, q)
	c.requests++
	c.check(theirs || !ours.Allowed(), "is wider", who, q)
	if allow, byEq := c.decide(who, q); !allow && byEq && !strings.Contains(q.topic, "$queue") {
		c.check(ours.Coverage() != decide.CoveragePartial, "is partial despite an eq", who, q)
	}
	if ours.Allowed() {
		c.allowed++
	} else if theirs {
		c.stricter++
	}
	if !odd && !c.mayBeStricter(who, q) {
		c.heldEqual++
		c.check(theirs == ours.Allowed(), "is stricter without a warning", who, q)
	}
}

// mayBeStricter is the list of differences that the documents give for exit code 0.
func (c *comparison) mayBeStricter(who client, q request) bool {
	warned := func(text string) bool {
		return slices.ContainsFunc(c.result.Warnings, func(w imported.Warning) bool { return strings.Contains(w.At.Msg, text) })
	}
	levels := strings.Split(strings.TrimPrefix(q.topic, "$share/g/"), "/")
	standIn := slices.ContainsFunc(levels, func(l string) bool {
		return l == "" || l == "a" && strings.Contains(c.file(), "a${") || strings.Contains(l, "undefined") || l == "%u" || strings.Contains(l, "${")
	})
	// The generator's placeholders are those of its release, so a guess at the version excuses nothing.
	loses := func(w imported.Warning) bool {
		return w.Kind == imported.Narrower && !strings.Contains(w.At.Msg, "guessed")
	}
	return slices.ContainsFunc(c.result.Warnings, loses) ||
		levels[0] == "$queue" || levels[0] == "$delayed" ||
		strings.HasPrefix(levels[0], "$") && (warned("versions differ") || warned("only those under $SYS")) ||
		levels[len(levels)-1] == "#" && warned(`for the last "+"`) ||
		len(who.values) < 5 && standIn ||
		who.values["username"] == "" && warned("anonymous clients")
}

func (c *comparison) check(ok bool, fault string, who client, q request) {
	if !ok {
		require.FailNow(c.t, fmt.Sprintf("%+v %s", q, fault), "EMQX %s, hardened %v, %+v\n%q from %s\n%s\n%s",
			c.release, c.hardened, c.settings, who.values, who.address, c.file(), c.result.Policy)
	}
}
