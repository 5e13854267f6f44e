package workload

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
)

// mimicClients is the least population that a small policy gets.
const mimicClients = 1000

// mimicPlaces is how many sites or tenants the clients are spread over.
const mimicPlaces = 53

// A mimic makes up traffic for a policy. Client n is cut to fit one of the
// conditions of rule n, counting round the rules.
type mimic struct {
	rules []*dsl.Rule
	seed  uint64
}

// A member is a client with the topic levels that its rule expects of it.
type member struct {
	id        decide.Identity
	positions []*dsl.Cond
	place     string // for an attribute or a group that a rule needs and does not spell out
}

func (m mimic) member(client int) member {
	c := member{place: fmt.Sprintf("place-%d", client%mimicPlaces), id: decide.Identity{
		User: fmt.Sprintf("user-%d", client), ClientID: fmt.Sprintf("client-%d", client),
		// A broker knows every client's address. These are of a range kept for examples.
		Address: netip.AddrFrom4([4]byte{203, 0, 113, byte(client)}),
	}}
	if branches := m.rules[client%len(m.rules)].Branches; len(branches) > 0 {
		r := stream(m.seed, client)
		c.fit(r, pick(r, branches).If)
	}
	return c
}

// fit changes c so that cond is likely to hold. It makes no attempt at a regex or at a
// filter's form, nor at a NOT, which holds for most clients anyway.
func (c *member) fit(r *rand.Rand, cond *dsl.Cond) {
	switch cond.Op {
	case dsl.OpOr:
		c.fit(r, pick(r, cond.Args))
	case dsl.OpAnd:
		for _, arg := range cond.Args {
			c.fit(r, arg)
		}
	case dsl.OpIs, dsl.OpMatches:
		c.rename(cond.Who, cond.Key, strings.Clone(cond.Text))
	case dsl.OpEquals:
		c.rename(cond.Who, cond.Key, c.join(cond.Parts))
	case dsl.OpStartsWith:
		c.rename(cond.Who, cond.Key, c.join(cond.Parts)+c.name(cond.Who, cond.Key))
	case dsl.OpHas:
		c.id.Tags = append(c.id.Tags, strings.Clone(cond.Text))
	case dsl.OpInGroup:
		c.id.Groups = append(c.id.Groups, strings.Clone(cond.Text))
	case dsl.OpInGroupAt:
		c.id.Groups, c.positions = append(c.id.Groups, c.place), append(c.positions, cond)
	case dsl.OpPosition:
		c.join(cond.Parts) // for the attributes that it gives c
		c.positions = append(c.positions, cond)
	case dsl.OpAddress:
		c.id.Address = cond.Network().Addr()
	}
}

// name returns one of c's names. An attribute that c lacks is first set to its place.
func (c *member) name(who dsl.Who, key string) string {
	switch {
	case who == dsl.User:
		return c.id.User
	case who == dsl.ClientID:
		return c.id.ClientID
	case c.id.Attributes[key] == "":
		c.rename(who, key, c.place)
	}
	return c.id.Attributes[key]
}

func (c *member) rename(who dsl.Who, key, name string) {
	switch who {
	case dsl.User:
		c.id.User = name
	case dsl.ClientID:
		c.id.ClientID = name
	default:
		if c.id.Attributes == nil {
			c.id.Attributes = map[string]string{}
		}
		c.id.Attributes[strings.Clone(key)] = name
	}
}

// join returns the text that the parts of a test make for c.
func (c *member) join(parts []dsl.Part) string {
	var text strings.Builder
	for _, part := range parts {
		if text.WriteString(part.Text); part.Who != 0 {
			text.WriteString(c.name(part.Who, part.Key))
		}
	}
	return text.String()
}

// level returns what c's rule expects at a depth of the topic, or "".
func (c *member) level(depth int) (level string) {
	for _, cond := range c.positions {
		switch {
		case int(cond.Level) != depth+1:
		case cond.Op == dsl.OpInGroupAt:
			level = c.place
		default:
			level = c.join(cond.Parts)
		}
	}
	return level
}

// request draws a topic that one of the given rules matches, asked by a client
// that fits the rule. One request in five comes from another rule's client
// instead, and one in ten has a level changed.
func (m mimic) request(r *rand.Rand, among []int) Request {
	draw := func() int { return pick(r, among) + len(m.rules)*r.IntN(1+mimicClients/len(m.rules)) }
	client := draw()
	rule, c := m.rules[client%len(m.rules)], m.member(client)

	levels := strings.Split(cmp.Or(rule.Topic, "#"), "/")
	if last := len(levels) - 1; levels[last] == "#" {
		depth := last + 1 + r.IntN(3)
		for _, cond := range c.positions {
			depth = max(depth, int(cond.Level))
		}
		for levels[last] = "+"; len(levels) < depth; {
			levels = append(levels, "+")
		}
	}
	if scope := rule.EffectiveScope(); scope == dsl.PublishSys || scope == dsl.SubscribeSys {
		levels[0] = "$SYS"
	}
	for depth, level := range levels {
		if level == "+" {
			levels[depth] = cmp.Or(c.level(depth), fmt.Sprintf("item-%d", r.IntN(1000)))
		}
	}
	switch p := r.IntN(100); {
	case p < 20:
		client = draw()
	case p < 30:
		levels[r.IntN(len(levels))] = "unknown"
	}
	return Request{Client: client, Topic: strings.Join(levels, "/")}
}
