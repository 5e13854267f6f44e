// Package fuzz tests policies and engines on random requests. [Policy] fuzzes a policy of your
// own. A [Reference] is a slow and plain statement of what a policy means, which shares nothing
// with the engine but the parser.
//
// The package's tests compare the engine with that, on seeded cases in every test
// run and without end under go test -fuzz. scripts/fuzz.sh runs every target.
package fuzz

import (
	"net/netip"
	"regexp"
	"strings"

	"github.com/topicacl/topicacl/dsl"
)

// An Identity is a client with all its tags, groups and attributes, wherever they came from.
type Identity struct {
	User       string
	ClientID   string
	Tags       []string
	Groups     []string
	Attributes map[string]string
	Address    netip.Addr
}

// An Answer is a decision, in the words that aclctl check prints.
type Answer struct {
	Allowed  bool
	Reason   string // "rule", "default", "invalid" or "partial"
	Rule     string // the rule that decided, if one did
	Coverage string // from Subscribe only: "full", "partial" or "none"
}

// A Reference answers a request by looking at every rule of its scope. It is
// safe for concurrent use.
type Reference struct {
	scopes   map[dsl.Scope][]rule
	regexes  map[string]*regexp.Regexp
	opposite bool
}

type rule struct {
	*dsl.Rule
	pattern   []string    // nil without TO TOPIC
	positions []*dsl.Cond // its TOPIC POSITION tests
	sys       bool        // it is of a Sys scope
}

// NewReference returns an evaluator for rules, which must be ones that package
// dsl accepts and must not change afterwards. With opposite, a missing ELSE
// gives the opposite of the rule's last verdict instead of none.
func NewReference(rules []*dsl.Rule, opposite bool) *Reference {
	ref := &Reference{
		scopes:   map[dsl.Scope][]rule{},
		regexes:  map[string]*regexp.Regexp{},
		opposite: opposite,
	}
	for _, r := range rules {
		scope, pattern := r.Scope, []string(nil)
		if r.Topic != "" {
			pattern = strings.Split(r.Topic, "/")
			scope = scopeFor(scope, pattern)
		}
		var positions []*dsl.Cond
		eachTest(r, func(c *dsl.Cond) {
			if c.Op == dsl.OpPosition || c.Op == dsl.OpInGroupAt {
				positions = append(positions, c)
			} else if c.Op == dsl.OpRegex && ref.regexes[c.Text] == nil {
				ref.regexes[c.Text] = regexp.MustCompile(c.Text)
			}
		})
		ref.scopes[scope] = append(ref.scopes[scope], rule{r, pattern, positions, scope == dsl.PublishSys || scope == dsl.SubscribeSys})
	}
	return ref
}

// Publish answers whether id may send a message on topic.
func (ref *Reference) Publish(id Identity, topic string) Answer {
	return ref.onTopic(dsl.Publish, &id, topic)
}

// Receive answers whether id may be given a message on topic.
func (ref *Reference) Receive(id Identity, topic string) Answer {
	return ref.onTopic(dsl.Subscribe, &id, topic)
}

// Can answers for a scope without topics. Any other scope is an invalid request.
func (ref *Reference) Can(id Identity, scope dsl.Scope) Answer {
	if _, known := dsl.ParseScope(scope.String()); !known || scope.HasTopics() {
		return Answer{Reason: "invalid"}
	}
	return ref.decide(ref.scopes[scope], &id, nil)
}

func (ref *Reference) onTopic(scope dsl.Scope, id *Identity, topic string) Answer {
	if !validTopic(topic) {
		return Answer{Reason: "invalid"}
	}
	levels := strings.Split(topic, "/")
	return ref.decide(ref.scopes[scopeFor(scope, levels)], id, levels)
}

// scopeFor returns the Sys twin of scope for levels under $SYS, and else scope.
func scopeFor(scope dsl.Scope, levels []string) dsl.Scope {
	switch {
	case levels[0] == "$SYS" && scope == dsl.Publish:
		return dsl.PublishSys
	case levels[0] == "$SYS" && scope == dsl.Subscribe:
		return dsl.SubscribeSys
	}
	return scope
}

// decide answers for a topic. The rules are all of one scope.
func (ref *Reference) decide(rules []rule, id *Identity, topic []string) Answer {
	return strongest(rules, func(r rule) dsl.Verdict {
		if !r.covers(topic) {
			return dsl.NoVerdict
		}
		return ref.verdict(r.Rule, id, topic)
	})
}

// strongest is the whole of precedence.
func strongest(rules []rule, says func(rule) dsl.Verdict) Answer {
	var best *dsl.Rule
	var bestVerdict dsl.Verdict
	for _, r := range rules {
		v := says(r)
		if v != dsl.NoVerdict && (best == nil || beats(r.Rule, v, best, bestVerdict)) {
			best, bestVerdict = r.Rule, v
		}
	}
	if best == nil {
		return Answer{Reason: "default"}
	}
	return Answer{Allowed: bestVerdict == dsl.Allow, Reason: "rule", Rule: best.Name}
}

// beats reports whether a, saying av, takes precedence over b, saying bv.
func beats(a *dsl.Rule, av dsl.Verdict, b *dsl.Rule, bv dsl.Verdict) bool {
	switch {
	case a.Priority != b.Priority:
		return a.Priority < b.Priority
	case av != bv:
		return av == dsl.Deny
	}
	return a.Name < b.Name
}

// covers reports whether r is a candidate for a topic of its scope.
func (r rule) covers(topic []string) bool {
	if r.pattern == nil {
		return true
	}
	// The only topics of a Sys scope are under $SYS, which a wildcard matches there.
	return matchLevels(r.pattern, topic) && (r.sys || !hidden(r.pattern, topic))
}

// verdict returns what r's body says about the levels of a topic or, in SubscribeFilter,
// of a filter.
func (ref *Reference) verdict(r *dsl.Rule, id *Identity, levels []string) dsl.Verdict {
	for _, b := range r.Branches {
		if t := ref.truth(b.If, id, levels); t == yes || t == unknown && b.Then == dsl.Deny {
			return b.Then
		}
	}
	if r.Else != dsl.NoVerdict || !ref.opposite {
		return r.Else
	}
	if r.Branches[len(r.Branches)-1].Then == dsl.Allow {
		return dsl.Deny
	}
	return dsl.Allow
}

// eachTest calls visit with every leaf of r's conditions.
func eachTest(r *dsl.Rule, visit func(*dsl.Cond)) {
	var walk func(*dsl.Cond)
	walk = func(c *dsl.Cond) {
		if len(c.Args) == 0 {
			visit(c)
		}
		for _, arg := range c.Args {
			walk(arg)
		}
	}
	for _, b := range r.Branches {
		walk(b.If)
	}
}
