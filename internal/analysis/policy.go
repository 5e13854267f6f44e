// Package analysis holds what the tools share: a loaded policy with its trees, places, users
// and engine, and a search for the requests that a given rule decides.
package analysis

import (
	"slices"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/compile"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A Policy is loaded files. Its engine holds the rules and no users, so a request that is put
// to it must have all of the client's traits; see [Users.Complete].
type Policy struct {
	Files    Files
	Rules    []*Rule // in the order of the files
	Users    Users
	Warnings []*dsl.Error

	engine   *decide.Engine
	byName   map[string]*Rule
	scopes   map[dsl.Scope]bool
	snapshot *compile.Snapshot // the engine's
}

// A Rule is a rule and the file that it stands in.
type Rule struct {
	*dsl.Rule
	Source *dsl.Source
	// Otherwise is the verdict when no branch holds, under the policy's reading of
	// a missing ELSE.
	Otherwise dsl.Verdict

	index int // in Policy.Rules
}

// NewRule returns a rule of a source, under a reading of a missing ELSE.
func NewRule(tree *dsl.Rule, source *dsl.Source, missingElse decide.MissingElse) *Rule {
	r := &Rule{Rule: tree, Source: source, Otherwise: tree.Else}
	if r.Else == dsl.NoVerdict && missingElse == decide.Opposite {
		r.Otherwise = Opposite(r.Branches[len(r.Branches)-1].Then)
	}
	return r
}

// Position returns the place of the rule's name.
func (r *Rule) Position() dsl.Position { return r.Source.Position(r.NamePos) }

// CanGive reports whether v is one of the rule's verdicts.
func (r *Rule) CanGive(v dsl.Verdict) bool { return r.Otherwise == v || r.HasBranch(v) }

// HasBranch reports whether v follows some THEN of the rule.
func (r *Rule) HasBranch(v dsl.Verdict) bool {
	return slices.ContainsFunc(r.Branches, func(b dsl.Branch) bool { return b.Then == v })
}

// Rule returns the rule of that name, or nil.
func (p *Policy) Rule(name string) *Rule { return p.byName[name] }

// Client returns the engine's client for a request.
func (p *Policy) Client(req request.Request) *decide.Client {
	return p.engine.SmallClient(req.Identity())
}

// Ask returns the engine's decision.
func (p *Policy) Ask(req request.Request) decide.Decision { return req.Ask(p.Client(req)) }

// Opposite returns DENY for ALLOW, and ALLOW for DENY.
func Opposite(v dsl.Verdict) dsl.Verdict {
	if v == dsl.Allow {
		return dsl.Deny
	}
	return dsl.Allow
}

// Refuses reports whether a scope is one of the two that can only refuse. There no
// verdict is no objection, and an ALLOW is an exemption from weaker rules.
func Refuses(scope dsl.Scope) bool {
	return scope == dsl.PublishRetained || scope == dsl.SubscribeFilter
}

// Granting returns the scopes that are asked before one that refuses.
func Granting(refusing dsl.Scope) []dsl.Scope {
	if refusing == dsl.PublishRetained {
		return []dsl.Scope{dsl.Publish, dsl.PublishSys}
	}
	return []dsl.Scope{dsl.Subscribe, dsl.SubscribeSys}
}

// Review returns the scope that may refuse a request which the other scopes let through,
// or 0.
func Review(req request.Request) dsl.Scope {
	switch {
	case req.Retain:
		return dsl.PublishRetained
	case req.Op == request.Subscribe:
		return dsl.SubscribeFilter
	}
	return 0
}

// Exemption returns the rule whose ALLOW decides in the scope that reviews req, or nil.
func (p *Policy) Exemption(req request.Request) *Rule {
	if scope := Review(req); p.Has(scope) && p.Ask(req).Coverage() != decide.CoverageNone {
		r, _ := p.Judge(req)
		return r
	}
	return nil
}

// Has reports whether some rule takes effect in a scope.
func (p *Policy) Has(scope dsl.Scope) bool { return p.scopes[scope] }
