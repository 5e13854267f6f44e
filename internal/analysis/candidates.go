package analysis

import (
	"math"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A Matcher finds the rules that a request is put to.
type Matcher struct {
	index *patternIndex[dsl.Scope, *Rule]
}

// NewMatcher returns a matcher for some rules.
func NewMatcher(rules []*Rule) Matcher {
	groups := map[dsl.Scope][]*Rule{}
	for _, r := range rules {
		groups[r.EffectiveScope()] = append(groups[r.EffectiveScope()], r)
	}
	return Matcher{newPatternIndex(groups, func(r *Rule) string { return r.Topic })}
}

// ScopeOf returns the scope whose rules judge req, whose topic has no "$share" prefix.
func ScopeOf(req request.Request) dsl.Scope {
	r := dsl.Rule{Scope: dsl.Subscribe, Topic: req.Topic}
	if req.Op != request.Receive && req.Op != request.Subscribe {
		r.Scope, _ = dsl.ParseScope(req.Op)
	}
	return r.EffectiveScope()
}

// Candidates returns the rules of a scope whose patterns match a valid topic name, or ""
// in a scope without topics. For a filter they are all that share a topic with it, and
// perhaps some more.
func (m Matcher) Candidates(scope dsl.Scope, name string) (rules []*Rule) {
	// Outside the Sys scopes, a pattern reaches a "$" topic only by naming its first level.
	hidden := strings.HasPrefix(name, "$") && scope != dsl.PublishSys && scope != dsl.SubscribeSys
	m.index.overlapping(scope, name, math.MaxInt, func(r *Rule) bool {
		if !hidden || r.Topic == "" || r.Topic[0] == '$' {
			rules = append(rules, r)
		}
		return true
	})
	return rules
}
