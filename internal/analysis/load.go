package analysis

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/inside"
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
func (f Files) Load() (*Policy, error) {
	parsed, err := f.parse()
	var p *Policy
	if err == nil {
		p, err = New(f.MissingElse, parsed...)
	}
	var users Users
	if f.Users != nil {
		var usersErr error
		users, usersErr = usersfile.Parse(f.Users.Name, f.Users.Data)
		err = errors.Join(err, usersErr)
	}
	if err != nil {
		return nil, err
	}
	p.Files, p.Users = f, users
	return p, nil
}

func (f Files) parse() (parsed []*dsl.File, err error) {
	for _, file := range f.Policies {
		trees, fault := dsl.Parse(file.Name, file.Data)
		parsed, err = append(parsed, trees), cmp.Or(err, fault)
	}
	if err != nil || len(parsed) == 0 { // An engine reads on, and so has more to say.
		_, _, all := Files{Policies: f.Policies, MissingElse: f.MissingElse}.Engine()
		return nil, cmp.Or(all, err)
	}
	return parsed, nil
}

// New returns the policy of parsed files, with no Files and no Users.
func New(missingElse decide.MissingElse, files ...*dsl.File) (*Policy, error) {
	p := &Policy{byName: map[string]*Rule{}, scopes: map[dsl.Scope]bool{}}
	for _, file := range files {
		for _, tree := range file.Rules {
			r := NewRule(tree, file.Source, missingElse)
			r.index = len(p.Rules)
			p.Rules, p.byName[r.Name], p.scopes[r.EffectiveScope()] = append(p.Rules, r), r, true
		}
	}
	return p, p.compile(missingElse, files)
}

// Of returns the policy and the users that an engine holds now. Places are in the files of
// [decide.Engine.Export].
func Of(eng *decide.Engine) (*Policy, error) {
	snapshot, users, err := inside.Of(eng).Contents()
	if err != nil {
		return nil, err
	}
	p, err := Load(decide.Abstain, decide.File{Name: "policy.lot", Data: snapshot.Text()})
	if err != nil || users == nil {
		return p, err
	}
	// An entry that no file can hold is likely to be just what needs explaining.
	p.Users, users = users, maps.Clone(users)
	maps.DeleteFunc(users, func(name string, u usersfile.User) bool { return usersfile.Check(name, u) != nil })
	data, err := usersfile.Format(users)
	p.Files.Users = &decide.File{Name: "users.json", Data: data}
	return p, err
}

// Load returns the policy in one file, with no users.
func Load(missingElse decide.MissingElse, file decide.File) (*Policy, error) {
	return Files{Policies: []decide.File{file}, MissingElse: missingElse}.Load()
}
