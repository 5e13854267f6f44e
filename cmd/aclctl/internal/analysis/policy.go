// Package analysis holds what aclctl's explain, lint, test and diff share: a policy
// as both syntax trees and an engine, and a search for the requests that a given
// rule decides.
package analysis

import (
	"errors"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A Policy is a set of rules, and an engine that holds them and no users.
type Policy struct {
	Rules    []*Rule // in the order of the files
	Warnings []*dsl.Error

	missingElse decide.MissingElse
	sources     []*dsl.Source
	engine      *decide.Engine
	byName      map[string]*Rule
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

// A File is the name and the content of a policy file.
type File struct {
	Name string
	Data []byte
}

// Read loads the policy in the files at paths.
func Read(missingElse decide.MissingElse, paths ...string) (*Policy, error) {
	files := make([]File, len(paths))
	for i, path := range paths {
		data, err := textfile.Read(path)
		if err != nil {
			return nil, err
		}
		files[i] = File{path, data}
	}
	return Load(missingElse, files...)
}

// Load loads the policy in one or more files. Its errors are the engine's.
func Load(missingElse decide.MissingElse, files ...File) (*Policy, error) {
	if len(files) == 0 {
		return nil, errors.New("no policy file to load")
	}
	p := &Policy{missingElse: missingElse}
	p.engine = decide.New(decide.WithMissingElse(missingElse),
		decide.WithWarnings(func(w *dsl.Error) { p.Warnings = append(p.Warnings, w) }))
	var batch decide.Batch
	for _, f := range files {
		batch.Load(f.Name, f.Data)
	}
	if err := p.engine.Apply(&batch); err != nil {
		return nil, err
	}

	p.byName = map[string]*Rule{}
	for _, f := range files {
		parsed, err := dsl.Parse(f.Name, f.Data)
		if err != nil {
			return nil, err
		}
		p.sources = append(p.sources, parsed.Source)
		for _, tree := range parsed.Rules {
			r := &Rule{Rule: tree, Source: parsed.Source, Otherwise: tree.Else, index: len(p.Rules)}
			if r.Else == dsl.NoVerdict && missingElse == decide.Opposite {
				r.Otherwise = Opposite(r.Branches[len(r.Branches)-1].Then)
			}
			p.Rules, p.byName[r.Name] = append(p.Rules, r), r
		}
	}
	return p, nil
}

// Rule returns the rule of that name, or nil.
func (p *Policy) Rule(name string) *Rule { return p.byName[name] }

// Ask returns the engine's decision.
func (p *Policy) Ask(req request.Request) decide.Decision {
	return req.Ask(p.engine.Client(req.Identity()))
}

// Opposite returns DENY for ALLOW, and ALLOW for DENY.
func Opposite(v dsl.Verdict) dsl.Verdict {
	if v == dsl.Allow {
		return dsl.Deny
	}
	return dsl.Allow
}

// operation returns the operation that the rules of a scope are asked about.
func operation(scope dsl.Scope) string {
	switch scope {
	case dsl.Publish, dsl.PublishSys:
		return request.Publish
	case dsl.Subscribe, dsl.SubscribeSys:
		return request.Receive
	}
	return scope.String()
}
