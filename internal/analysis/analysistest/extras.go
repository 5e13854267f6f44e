package analysistest

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/gen"
	"github.com/topicacl/topicacl/internal/program/request"
)

// extras are what a small case has beyond names, tags and groups. Each multiplies the
// requests to try, so a case has few.
type extras struct {
	attributes, addresses, groupsAt bool
	refusing                        dsl.Scope // or 0
}

func (c *Case) newExtras() *extras {
	x := &extras{refusing: gen.Pick(c.Gen, 0, dsl.PublishRetained, dsl.SubscribeFilter, dsl.SubscribeFilter)}
	for range 1 + c.Intn(2) {
		*gen.Pick(c.Gen, &x.attributes, &x.addresses, &x.groupsAt) = true
	}
	return x
}

func hasPositions(r *dsl.Rule) bool { return r.Scope.HasTopics() && r.Scope != dsl.SubscribeFilter }

// rescope moves a rule for publishing into the case's scopes.
func (c *Case) rescope(r *dsl.Rule) {
	switch refusing := c.extras.refusing; {
	case refusing == 0 || r.Scope == dsl.Connect:
	case c.OneIn(2):
		r.Scope = refusing
	case refusing == dsl.SubscribeFilter && r.Scope == dsl.Publish:
		r.Scope = dsl.Subscribe
	case refusing == dsl.SubscribeFilter:
		r.Scope = dsl.SubscribeSys
	}
}

func (c *Case) extraName() dsl.Part {
	if c.extras.attributes && c.OneIn(2) {
		return dsl.Part{Who: dsl.Attribute, Key: "k"}
	}
	return dsl.Part{Who: gen.Pick(c.Gen, dsl.User, dsl.ClientID)}
}

func (c *Case) extraTest(r *dsl.Rule) *dsl.Cond {
	name, level := c.extraName(), gen.Pick[int32](c.Gen, 1, 2, 2, 3)
	switch x := c.extras; {
	case r.Scope == dsl.SubscribeFilter && c.OneIn(2):
		filter := gen.Pick(c.Gen, "#", "+/#", "+", "/#", "/+/#", "a", "a/#", "a/+", "+/a", "$SYS/#")
		return gen.Pick(c.Gen, &dsl.Cond{Op: dsl.OpWildcard, Level: int32(c.Intn(4))}, &dsl.Cond{Op: dsl.OpFilterIs, Text: filter})
	case x.addresses && c.OneIn(2):
		return &dsl.Cond{Op: dsl.OpAddress, Text: gen.Pick(c.Gen, "10.0.0.0/8", "10.0.0.0/9", "10.128.0.0/9", "10.0.0.1", "0.0.0.0/0", "::/0")}
	case x.groupsAt && hasPositions(r) && c.OneIn(2):
		return &dsl.Cond{Op: dsl.OpInGroupAt, Level: level}
	case x.groupsAt && c.OneIn(3):
		return &dsl.Cond{Op: dsl.OpInGroup, Text: "a"}
	case x.attributes && hasPositions(r) && c.OneIn(3):
		return &dsl.Cond{Op: dsl.OpPosition, Level: level, Parts: []dsl.Part{name}}
	case c.OneIn(4):
		return &dsl.Cond{Op: dsl.OpIs, Who: name.Who, Key: name.Key, Text: gen.Pick(c.Gen, "a", "ab", "")}
	}
	test := &dsl.Cond{Op: gen.Pick(c.Gen, dsl.OpEquals, dsl.OpStartsWith), Who: name.Who, Key: name.Key}
	for range gen.Pick(c.Gen, 1, 1, 2) {
		test.Parts = append(test.Parts, gen.Pick(c.Gen, c.extraName(), c.extraName(), dsl.Part{Text: gen.Pick(c.Gen, "a", "a", "b", "")}))
	}
	if test.Op == dsl.OpEquals && len(test.Parts) == 1 && test.Parts[0].Who == 0 {
		test.Op, test.Text, test.Parts = dsl.OpIs, test.Parts[0].Text, nil
	}
	return test
}

// identities returns every client over the case's words.
func (x *extras) identities() []decide.Identity {
	ids := []decide.Identity{{}, {Tags: []string{"T"}}, {Groups: []string{"T"}}}
	vary := func(wanted bool, set func(*decide.Identity, string), texts ...string) {
		for _, id := range ids {
			for _, text := range texts {
				if varied := id; wanted {
					set(&varied, text)
					ids = append(ids, varied)
				}
			}
		}
	}
	vary(true, func(id *decide.Identity, s string) { id.User = s }, "a", "b", "ab", "u")
	vary(true, func(id *decide.Identity, s string) { id.ClientID = s }, "a", "aa", "ab", "u", "ua")
	vary(x.attributes, func(id *decide.Identity, s string) { id.Attributes = map[string]string{"k": s} }, "a", "ab", "u")
	vary(x.groupsAt, func(id *decide.Identity, s string) { id.Groups = slices.Concat(id.Groups, strings.Fields(s)) }, "a", "u", "a u")
	vary(x.addresses, func(id *decide.Identity, s string) { id.Address = netip.MustParseAddr(s) },
		"10.0.0.1", "10.0.0.2", "10.200.0.1", "11.0.0.1", "::1")
	return ids
}

func (c *Case) allExtraRequests(yield func(decide.Identity, []request.Request) bool) {
	requests := []request.Request{{Op: dsl.Connect.String()}}
	for _, filter := range Filters(3, "", "a", "u", "$a", "$SYS", "b", "ab") {
		switch exact := !strings.ContainsAny(filter, "+#"); {
		case strings.Count(filter, "/") == 2 && !strings.ContainsAny(filter[len(filter)-1:], "u+#") || strings.Contains(filter, "/$"):
		case c.extras.refusing == dsl.SubscribeFilter:
			if requests = append(requests, request.Request{Op: request.Subscribe, Topic: filter}); exact {
				requests = append(requests, request.Request{Op: request.Receive, Topic: filter})
			}
		case exact:
			if requests = append(requests, request.Request{Op: request.Publish, Topic: filter}); c.extras.refusing != 0 {
				requests = append(requests, request.Request{Op: request.Publish, Topic: filter, Retain: true})
			}
		}
	}
	for _, id := range c.extras.identities() {
		if !yield(id, requests) {
			return
		}
	}
}

// Filters returns every filter of up to so many levels over some words.
func Filters(depth int, words ...string) (filters []string) {
	stems := []string{""}
	for range depth {
		var next []string
		for _, stem := range stems {
			filters = append(filters, stem+"#")
			for _, level := range append(slices.Clip(words), "+") {
				filters, next = append(filters, stem+level), append(next, stem+level+"/")
			}
		}
		stems = next
	}
	return slices.DeleteFunc(filters, func(filter string) bool { return filter == "" })
}
