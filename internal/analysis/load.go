package analysis

import (
	"errors"
	"fmt"
	"slices"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/files/usersfile"
)

// Files are all that a policy is loaded from.
type Files struct {
	Policies    []decide.File // one or more
	Users       *decide.File  // or nil
	MissingElse decide.MissingElse
}

// Read returns the files at paths.
func Read(paths ...string) (files []decide.File, err error) {
	for i, path := range paths {
		if slices.Contains(paths[:i], path) {
			return nil, fmt.Errorf("%s: the policy file is given twice", path)
		}
		data, readErr := textfile.Read(path)
		files, err = append(files, decide.File{Name: path, Data: data}), errors.Join(err, readErr)
	}
	return files, err
}

// Engine returns an engine with the rules and the users, as a broker has it. It keeps no
// trees, and so suits a tool that only asks for decisions.
func (f Files) Engine() (eng *decide.Engine, warnings []*dsl.Error, err error) {
	if len(f.Policies) == 0 {
		return nil, nil, errors.New("no policy file to load")
	}
	eng = decide.New(decide.WithMissingElse(f.MissingElse), decide.WithWarnings(func(w *dsl.Error) { warnings = append(warnings, w) }))
	var batch decide.Batch
	for _, file := range f.Policies {
		batch.Load(file.Name, file.Data)
	}
	if err = eng.Apply(&batch); f.Users != nil {
		err = errors.Join(err, eng.LoadUsers(f.Users.Name, f.Users.Data))
	}
	return eng, warnings, err
}

// Load returns the policy in the files, or the errors that an engine finds in them.
func (f Files) Load() (p *Policy, err error) {
	p = &Policy{Files: f, byName: map[string]*Rule{}, scopes: map[dsl.Scope]bool{}}
	p.engine, p.Warnings, err = Files{Policies: f.Policies, MissingElse: f.MissingElse}.Engine()
	if f.Users != nil {
		users, usersErr := usersfile.Parse(f.Users.Name, f.Users.Data)
		p.Users, err = users, errors.Join(err, usersErr)
	}
	if err != nil {
		return nil, err
	}
	var sources []*dsl.Source
	for _, file := range f.Policies {
		parsed, err := dsl.Parse(file.Name, file.Data)
		if err != nil {
			return nil, err
		}
		sources = append(sources, parsed.Source)
		for _, tree := range parsed.Rules {
			r := NewRule(tree, parsed.Source, f.MissingElse)
			r.index = len(p.Rules)
			p.Rules, p.byName[r.Name], p.scopes[r.EffectiveScope()] = append(p.Rules, r), r, true
		}
	}
	p.snapshot = compileOnce(f.MissingElse, sources)
	return p, nil
}

// Load returns the policy in one file, with no users.
func Load(missingElse decide.MissingElse, file decide.File) (*Policy, error) {
	return Files{Policies: []decide.File{file}, MissingElse: missingElse}.Load()
}
