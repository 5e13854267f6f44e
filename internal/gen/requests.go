package gen

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
)

// An Identity is a client. It converts to the engine's type and the reference's.
type Identity struct {
	User, ClientID string
	Tags, Groups   []string
	Attributes     map[string]string
	Address        netip.Addr
}

// Identity returns a client, which the rules are likely to mention.
func (g *Gen) Identity() Identity {
	id := Identity{g.Name(), g.Name(), g.Labels(), g.Labels(), g.Attributes(), g.Address()}
	if g.extended() && g.OneIn(4) {
		id.ClientID = id.User + Pick(g, "", "a", "/", id.Attributes["site"])
	}
	return id
}

// text returns what a part of a test stands for.
func (id Identity) text(p dsl.Part) string {
	return [...]string{0: p.Text, dsl.User: id.User, dsl.ClientID: id.ClientID, dsl.Attribute: id.Attributes[p.Key]}[p.Who]
}

// Name returns a user name or client id. It may be one that no rule could hold.
func (g *Gen) Name() string {
	switch g.Intn(16) {
	case 15:
		return Pick(g, "", "", "#", "+", "a/b", "/", "a\x00", "\xff", "$SYS", "$x", "a\n")
	case 14:
		return g.nearMiss(Pick(g, g.names...))
	case 13:
		return Pick(g, g.levels...)
	}
	return Pick(g, g.names...)
}

// Labels returns tags or groups, perhaps with repeats and ones that no rule uses.
func (g *Gen) Labels() []string {
	var labels []string
	most := 200
	if g.site {
		most = 4
	}
	for range g.Intn(min(len(g.labels), most)) {
		labels = append(labels, Pick(g, g.labels...))
	}
	if g.OneIn(12) { // enough to fill any filter in front of the exact test
		labels = append(labels, numbered("unused", Pick(g, 3, 65, 600))...)
	}
	return labels
}

// Topic returns a topic that is likely to match one of the rules for id, or to
// just miss it. Now and then it is malformed.
func (g *Gen) Topic(rules []*dsl.Rule, id Identity) string {
	return g.damage(strings.Join(g.topicLevels(rules, id, false), "/"))
}

// Filter is like [Gen.Topic], for a topic filter.
func (g *Gen) Filter(rules []*dsl.Rule, id Identity) string {
	if g.extended() && g.OneIn(6) {
		return g.cornerFilter()
	}
	levels := g.topicLevels(rules, id, true)
	for range Pick(g, 0, 0, 1, 1, 2, 4) {
		levels[g.Intn(len(levels))] = "+"
	}
	if g.OneIn(3) {
		levels = append(levels[:max(0, len(levels)-g.Intn(4))], "#")
	}
	filter := strings.Join(levels, "/")
	if g.OneIn(10) {
		filter = Pick(g, "$share/g/", "$share/g/", "$share/$SYS/", "$share/é/", "$share/", "$share//",
			"$share/+/", "$share/g/$share/g/", "$SHARE/g/", "$shared/g/") + filter
	}
	return g.damage(filter)
}

func (g *Gen) topicLevels(rules []*dsl.Rule, id Identity, keepPlus bool) []string {
	r := &dsl.Rule{}
	if len(rules) > 0 {
		r = Pick(g, rules...)
	}
	pattern := strings.Split(r.Topic, "/")
	if r.Topic == "" {
		pattern = []string{"+", "#"}
	}
	var levels []string
	for _, p := range pattern {
		switch {
		case p == "#":
			for range Pick(g, 0, 1, 1, 2, 3) {
				levels = append(levels, g.topicLevel(id))
			}
		case p == "+" && (!keepPlus || g.OneIn(2)):
			levels = append(levels, g.topicLevel(id))
		default:
			levels = append(levels, p)
		}
	}
	if len(levels) == 0 {
		levels = []string{g.topicLevel(id)}
	}
	if r.Scope == dsl.PublishSys || r.Scope == dsl.SubscribeSys {
		levels[0] = "$SYS"
	}
	for test := range r.Tests() {
		levels = g.satisfy(test, id, levels)
	}
	if g.OneIn(3) {
		levels = g.stray(levels, id)
	}
	return levels
}

func (g *Gen) topicLevel(id Identity) string {
	if g.OneIn(4) {
		return Pick(g, id.User, id.ClientID, "other", "")
	}
	return Pick(g, g.levels...)
}

// satisfy may make a position test hold for levels.
func (g *Gen) satisfy(c *dsl.Cond, id Identity, levels []string) []string {
	if c.Op != dsl.OpPosition && c.Op != dsl.OpInGroupAt || g.OneIn(2) {
		return levels
	}
	for len(levels) < int(c.Level) {
		levels = append(levels, "a")
	}
	levels[c.Level-1] = ""
	for _, p := range c.Parts {
		levels[c.Level-1] += id.text(p)
	}
	if c.Op == dsl.OpInGroupAt { // A tag must not do.
		levels[c.Level-1] = Pick(g, slices.Concat(id.Groups, id.Groups, id.Tags, []string{""})...)
	}
	return levels
}

// stray makes one small change to levels, and leaves at least one.
func (g *Gen) stray(levels []string, id Identity) []string {
	switch at := g.Intn(len(levels)); g.Intn(8) {
	case 0:
		levels[at] = g.topicLevel(id)
	case 1:
		levels[at] = g.nearMiss(levels[at])
	case 2:
		return levels[:at+1]
	case 3:
		return append(levels, g.topicLevel(id))
	case 4:
		return slices.Insert(levels, at, g.topicLevel(id))
	case 5: // the same bytes, with a slash moved or lost
		if at > 0 {
			joined := []rune(levels[at-1] + levels[at])
			cut := g.Intn(len(joined) + 1)
			levels[at-1], levels[at] = string(joined[:cut]), string(joined[cut:])
			if g.OneIn(2) {
				return slices.Replace(levels, at-1, at+1, levels[at-1]+"."+levels[at])
			}
		}
	case 6:
		levels[0] = Pick(g, "$SYS", "$SYS", "$x", "$SYSx", "$share", "$")
	default: // around the deepest level that a rule can see
		for depth := Pick(g, 63, 64, 65, 66, 130); len(levels) < depth; {
			levels = append(levels, Pick(g, "a", ""))
		}
	}
	return levels
}

// damage returns s, or now and then s with something in it that may not be there.
func (g *Gen) damage(s string) string {
	if !g.OneIn(16) {
		return s
	}
	at := g.Intn(len(s) + 1)
	return s[:at] + Pick(g, "+", "#", "\x00", "\xff", "\xc3", "\xc0\xaf", "\xed\xa0\x80", "\xf4\x90\x80\x80", "/") + s[at:]
}
