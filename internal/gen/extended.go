package gen

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/limit"
)

// This file is what only an extended generator makes.

// networks nest, adjoin, and have the same bits in both families.
var networks = []string{
	"0.0.0.0/0", "0.0.0.0", "10.0.0.0/8", "10.0.0.0/7", "10.0.0.0/9", "10.128.0.0/9", "10.1.2.3", "10.1.2.2/31",
	"::ffff:10.0.0.0/104", "::FFFF:a01:203", "::ffff:0:0/96", "::/0", "::", "::/80", "::1", "a00::/8", "a01:203::/32",
	"fe80::/10", "fd00::/63", "fd00:0:0:1::/64", "fd00:0:0:1:8000::/65", "fd00::2/127",
}

var addresses = []string{
	"0.0.0.0", "10.1.2.3", "10.1.2.2", "10.1.2.4", "10.128.0.0", "11.0.0.0", "192.0.2.1", "::ffff:10.1.2.3", "::ffff:11.0.0.1%z",
	"::", "::1", "::a01:203", "a01:203::", "fe80::1%eth0", "fd00::3", "fd00:0:0:1::", "fd00:0:0:1:8000::1", "fd00:0:0:2::",
}

// Address returns an address in or near the networks that rules name, or an unknown one,
// as it always does unless g is extended.
func (g *Gen) Address() netip.Addr {
	if !g.extended() || g.OneIn(4) {
		return netip.Addr{}
	}
	return netip.MustParseAddr(Pick(g, addresses...))
}

// Attributes returns some of the attributes that rules name. It returns none unless g is
// extended.
func (g *Gen) Attributes() map[string]string {
	if !g.extended() || g.OneIn(5) {
		return nil
	}
	attributes := map[string]string{}
	for _, key := range g.keys {
		if !g.OneIn(4) {
			attributes[key] = g.Name()
		}
	}
	return attributes
}

// anyName returns USER, CLIENTID or, if g is extended, perhaps an attribute.
func (g *Gen) anyName() dsl.Part {
	if g.extended() && g.OneIn(3) {
		return dsl.Part{Who: dsl.Attribute, Key: Pick(g, g.keys...)}
	}
	return dsl.Part{Who: g.who()}
}

// about returns a test of any name.
func (g *Gen) about(op dsl.Op) *dsl.Cond {
	name := g.anyName()
	return &dsl.Cond{Op: op, Who: name.Who, Key: name.Key}
}

// indexedTest returns an attribute or address test of the kind that the engine indexes.
func (g *Gen) indexedTest() *dsl.Cond {
	if g.OneIn(2) {
		return &dsl.Cond{Op: dsl.OpAddress, Text: Pick(g, networks...)}
	}
	return &dsl.Cond{Op: dsl.OpIs, Who: dsl.Attribute, Key: Pick(g, g.keys...), Text: Pick(g, g.names...)}
}

func (g *Gen) extendedTest(r *dsl.Rule) *dsl.Cond {
	switch kind := g.Intn(4); {
	case r.Scope == dsl.SubscribeFilter && !g.OneIn(3):
		return g.filterTest(r)
	case kind == 0 && hasPositions(r):
		return &dsl.Cond{Op: dsl.OpInGroupAt, Level: g.position(r)}
	case kind == 1:
		return g.comparison()
	}
	return g.indexedTest()
}

// comparison returns a test of a name against names.
func (g *Gen) comparison() *dsl.Cond {
	c := g.about(Pick(g, dsl.OpEquals, dsl.OpStartsWith))
	for range Pick(g, 1, 1, 2, 3) {
		part := g.anyName()
		if g.OneIn(3) {
			part = dsl.Part{Text: Pick(g, "", "a", "/", Pick(g, g.names...))}
		}
		c.Parts = append(c.Parts, part)
	}
	if c.Op == dsl.OpEquals && len(c.Parts) == 1 && c.Parts[0].Who == 0 {
		c.Op, c.Text, c.Parts = dsl.OpIs, c.Parts[0].Text, nil
	}
	return c
}

func (g *Gen) filterTest(r *dsl.Rule) *dsl.Cond {
	switch g.Intn(4) {
	case 0:
		return &dsl.Cond{Op: dsl.OpWildcard}
	case 1:
		filter := Pick(g, cornerFilters...)
		if r.Topic != "" && g.OneIn(2) {
			filter = r.Topic
		}
		return &dsl.Cond{Op: dsl.OpFilterIs, Text: filter}
	}
	return &dsl.Cond{Op: dsl.OpWildcard, Level: g.position(r)}
}

// cornerFilters serve as patterns too. Some differ only in the empty topic, which is none.
var cornerFilters = []string{"#", "+/#", "+", "/#", "/+/#", "/+", "/", "+/+/#", "$SYS/#", "$SYS/+", "$x/#", "a/#", "a/+/#"}

// cornerFilter returns one of cornerFilters, or a filter whose only wildcard is around the
// deepest level that a rule can see.
func (g *Gen) cornerFilter() string {
	if g.OneIn(6) {
		return fmt.Sprint(strings.Repeat("a/", limit.Levels-2+g.Intn(4)), Pick(g, "+", "#", "a"))
	}
	return Pick(g, cornerFilters...)
}

// refusingRule returns a rule of the scope that can refuse what base allows.
func (g *Gen) refusingRule(base dsl.Scope) *dsl.Rule {
	r := &dsl.Rule{Scope: dsl.PublishRetained}
	if base == dsl.Subscribe {
		r.Scope = dsl.SubscribeFilter
	}
	if g.OneIn(4) {
		r.Topic = Pick(g, cornerFilters...)
	} else if !g.OneIn(6) {
		r.Topic = g.pattern(g.OneIn(10))
	}
	g.finish(r)
	return r
}
