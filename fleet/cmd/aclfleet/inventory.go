package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
	"github.com/topicacl/topicacl/internal/files/usersfile"
)

// An inventory is the rules and users of a revision, by name.
type inventory struct {
	files *revision.Content // as they were pushed
	edits []revision.Edit   // the net of those since

	rules map[string]string         // in the canonical layout
	users map[string]usersfile.User // nil if there is no users file
}

func newInventory(files *revision.Content, steps []revision.Step) (_ *inventory, err error) {
	v := &inventory{files: files, edits: revision.NetOf(steps), rules: map[string]string{}}
	if files.Users != nil {
		if v.users, err = usersfile.Parse(files.Users.Name, files.Users.Data); err != nil {
			return nil, err
		}
	} else if revision.Has(v.edits, revision.User) {
		v.users = map[string]usersfile.User{}
	}
	for _, f := range files.Policies {
		if err := v.addRules(f); err != nil {
			return nil, err
		}
	}
	for _, e := range v.edits {
		switch {
		case e.Kind == revision.User && e.Remove:
			delete(v.users, e.Name)
		case e.Kind == revision.User:
			v.users[e.Name] = usersfile.User(e.Entry())
		case e.Remove:
			delete(v.rules, e.Name)
		default:
			if err := v.addRules(decide.File{Name: revision.ChangedRules, Data: []byte(e.Text)}); err != nil {
				return nil, err
			}
		}
	}
	return v, nil
}

func (v *inventory) addRules(f decide.File) error {
	return revision.EachRule(f, func(r *dsl.Rule) { v.rules[strings.Clone(r.Name)] = r.String() })
}

func fetchInventory(ctx context.Context, st *store.Store, c revision.Chain) (*inventory, error) {
	files, err := st.Content(ctx, c.Push)
	if err != nil {
		return nil, err
	}
	return newInventory(files, c.Steps)
}

// fetchFiles returns a revision of the history, and its files with all changes made.
func fetchFiles(ctx context.Context, st *store.Store, number uint64) (v *inventory, files *revision.Content, err error) {
	chain, err := st.Find(ctx, number)
	if err == nil {
		v, err = fetchInventory(ctx, st, chain)
	}
	if err == nil {
		files, err = v.fold()
	}
	if err != nil {
		return nil, nil, fmt.Errorf("revision %d: %w", number, err)
	}
	return v, files, nil
}
