// Package analysis holds what aclctl's explain, lint, test, diff and review share: a policy
// as both syntax trees and an engine, and a search for the requests that a given
// rule decides.
package analysis

import (
	"errors"

	"github.com/topicacl/topicacl/compile"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A Policy is a set of rules, and an engine that holds them and no users.
type Policy struct {
	Rules    []*Rule      // in the order of the files
	Start    dsl.Position // of the first file
	Warnings []*dsl.Error

	engine   *decide.Engine
	byName   map[string]*Rule
	scopes   map[dsl.Scope]bool
	snapshot func() *compile.Snapshot // compiles the rules again, on its first use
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

// Position returns the place of the rule's name.
func (r *Rule) Position() dsl.Position { return r.Source.Position(r.NamePos) }

// Read loads the policy in the files at paths.
func Read(missingElse decide.MissingElse, paths ...string) (*Policy, error) {
	files := make([]decide.File, len(paths))
	for i, path := range paths {
		data, err := textfile.Read(path)
		if err != nil {
			return nil, err
		}
		files[i] = decide.File{Name: path, Data: data}
	}
	return Load(missingElse, files...)
}

// Load loads the policy in one or more files. Its errors are the engine's.
func Load(missingElse decide.MissingElse, files ...decide.File) (*Policy, error) {
	if len(files) == 0 {
		return nil, errors.New("no policy file to load")
	}
	p := &Policy{Start: dsl.Position{File: files[0].Name, Line: 1, Column: 1}, byName: map[string]*Rule{}, scopes: map[dsl.Scope]bool{}}
	p.engine = decide.New(decide.WithMissingElse(missingElse),
		decide.WithWarnings(func(w *dsl.Error) { p.Warnings = append(p.Warnings, w) }))
	var batch decide.Batch
	for _, f := range files {
		batch.Load(f.Name, f.Data)
	}
	if err := p.engine.Apply(&batch); err != nil {
		return nil, err
	}

	var sources []*dsl.Source
	for _, f := range files {
		parsed, err := dsl.Parse(f.Name, f.Data)
		if err != nil {
			return nil, err
		}
		sources = append(sources, parsed.Source)
		for _, tree := range parsed.Rules {
			r := &Rule{Rule: tree, Source: parsed.Source, Otherwise: tree.Else, index: len(p.Rules)}
			if r.Else == dsl.NoVerdict && missingElse == decide.Opposite {
				r.Otherwise = Opposite(r.Branches[len(r.Branches)-1].Then)
			}
			p.Rules, p.byName[r.Name] = append(p.Rules, r), r
			p.scopes[r.EffectiveScope()] = true
		}
	}
	p.snapshot = compileOnce(missingElse, sources)
	return p, nil
}

// Rule returns the rule of that name, or nil.
func (p *Policy) Rule(name string) *Rule { return p.byName[name] }

// Client returns the engine's client for a request.
func (p *Policy) Client(req request.Request) *decide.Client { return p.engine.Client(req.Identity()) }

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
