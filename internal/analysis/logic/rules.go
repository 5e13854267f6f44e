package logic

import (
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
)

// Cond returns the formula that a branch is taken, given a condition that package dsl
// has accepted and the verdict that follows it. They differ by verdict only for a
// client whose address is unknown: it gets a DENY unless the condition is false, and
// an ALLOW only if it is true.
func (t *Table) Cond(c *dsl.Cond, then dsl.Verdict) Formula { return t.cond(c, then == dsl.Deny) }

// cond takes the value of an address test where the address is unknown.
func (t *Table) cond(c *dsl.Cond, ifUnknown bool) Formula {
	switch c.Op {
	case dsl.OpNot:
		return t.cond(c.Args[0], !ifUnknown).Not()
	case dsl.OpAnd, dsl.OpOr:
		args := make([]Formula, len(c.Args))
		for i, arg := range c.Args {
			args[i] = t.cond(arg, ifUnknown)
		}
		if c.Op == dsl.OpOr {
			return t.Or(args...)
		}
		return t.and(args)
	case dsl.OpAddress:
		if ifUnknown {
			return t.Or(t.within(c.Network()), t.AddressKnown().Not())
		}
		return t.within(c.Network())
	}
	return t.test(c)
}

func (t *Table) test(c *dsl.Cond) Formula {
	switch level := levelSlot(c.Level); c.Op {
	case dsl.OpIs, dsl.OpMatches:
		return t.atom(equals, t.nameSlot(c.Who, c.Key), c.Text)
	case dsl.OpHas:
		return t.atom(hasTag, 0, c.Text)
	case dsl.OpInGroup:
		return t.atom(inGroup, 0, c.Text)
	case dsl.OpInGroupAt:
		return t.And(t.reaches(level), t.atom(inGroupAt, level, ""))
	case dsl.OpRegex:
		if t.ReadPrefixes {
			if prefix, ok := prefixOf(c.Text); ok {
				return t.startsWith(t.nameSlot(c.Who, c.Key), wordOf(prefix))
			}
		}
		if t.ReadLists {
			if names, ok := namesOf(c.Text); ok {
				ways := make([]Formula, len(names))
				for i, name := range names {
					ways[i] = t.atom(equals, t.nameSlot(c.Who, c.Key), name)
				}
				return t.Or(ways...)
			}
		}
		if t.regexes[c.Text] == nil {
			t.regexes[c.Text] = newRegex(c.Text)
		}
		return t.atom(matches, t.nameSlot(c.Who, c.Key), c.Text)
	case dsl.OpPosition:
		if template := t.template(c.Parts); len(template) > 0 {
			return t.And(t.reaches(level), t.holds(level, template))
		}
		return False
	case dsl.OpEquals:
		return t.holds(t.nameSlot(c.Who, c.Key), t.template(c.Parts))
	case dsl.OpStartsWith:
		return t.startsWith(t.nameSlot(c.Who, c.Key), t.template(c.Parts))
	case dsl.OpFilterIs:
		return t.filterIs(c.Text)
	case dsl.OpWildcard:
		return t.wildcardAt(c.Level)
	}
	panic(fmt.Sprintf("logic: no formula for the test %s", c))
}

// template joins parts, with a variable for each name.
func (t *Table) template(parts []dsl.Part) (w word) {
	for _, part := range parts {
		if part.Who == 0 {
			w = append(w, wordOf(part.Text)...)
		} else {
			w = append(w, variableOf(t.nameSlot(part.Who, part.Key)))
		}
	}
	return w
}

// holds returns the formula that a slot holds a template in which no name is empty.
//
// No atom compares a name with a template that has the name in it. So a textCheck,
// whose variables are never empty, draws no conclusion from one that could be.
func (t *Table) holds(s slot, template word) Formula {
	switch text, whole := template.text(); {
	case whole:
		return t.atom(equals, s, text)
	case !slices.Contains(template, variableOf(s)):
		return t.templateAtom(fills, s, template)
	case len(template) == 1:
		return t.atom(equals, s, "").Not()
	}
	return False
}

func (t *Table) startsWith(s slot, template word) Formula {
	switch {
	case len(template) == 0:
		return True
	case slices.Contains(template, variableOf(s)):
		return t.holds(s, template)
	}
	return t.Or(t.templateAtom(extends, s, template), t.holds(s, template))
}

func (t *Table) templateAtom(k kind, s slot, template word) Formula {
	key := fmt.Sprint(template)
	t.templates[key] = template
	return t.atom(k, s, key)
}

func (t *Table) reaches(level slot) Formula {
	if level <= firstLevel {
		return True
	}
	return t.atom(reaches, level, "")
}

// Stranger returns the formula that the client has these names, no attribute, and an
// address in no network of the table that is less than all of IPv4 or IPv6.
func (t *Table) Stranger(user, clientID string) Formula {
	all := []Formula{t.atom(equals, userSlot, user), t.atom(equals, clientSlot, clientID)}
	for s := firstAttribute; s < t.slots(); s++ {
		all = append(all, t.atom(equals, s, ""))
	}
	for _, network := range t.networks {
		if network.Bits() > 0 {
			all = append(all, t.within(network).Not())
		}
	}
	return t.and(all)
}

// Topics returns the formula that r speaks of the request, if it gives v: the topic is
// in r's scope, and r's pattern matches it. In SubscribeFilter that is for a DENY to
// share a topic with the filter, and for an ALLOW to match all of its topics.
func (t *Table) Topics(r *dsl.Rule, v dsl.Verdict) Formula {
	scope := r.EffectiveScope()
	switch {
	case scope == dsl.SubscribeFilter:
		return t.filters(r.Topic, v)
	case !scope.HasTopics(), scope == dsl.PublishRetained && r.Topic == "":
		return True
	}
	sys := t.atom(equals, firstLevel, "$SYS")
	all := make([]Formula, 0, 4+strings.Count(r.Topic, "/"))
	switch {
	case scope == dsl.PublishSys || scope == dsl.SubscribeSys:
		all = append(all, sys)
	case r.Topic == "":
		all = append(all, sys.Not())
	case r.Topic[0] == '+' || r.Topic[0] == '#':
		all = append(all, sys.Not(), t.atom(dollar, firstLevel, "").Not())
	case r.Topic[0] == '/': // a lone empty level is no topic
		all = append(all, t.reaches(firstLevel+1))
	}
	if r.Topic == "" || r.Topic == "#" {
		return t.and(all)
	}
	pattern, open := strings.CutSuffix(r.Topic, "/#")
	level := firstLevel
	for more := true; more; level++ {
		var text string
		if text, pattern, more = strings.Cut(pattern, "/"); text != "+" {
			all = append(all, t.atom(equals, level, text))
		}
	}
	all = append(all, t.reaches(level-1))
	if !open {
		all = append(all, t.reaches(level).Not())
	}
	return t.and(all)
}
