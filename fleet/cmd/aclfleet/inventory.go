package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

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

// The present is what a push or a rollback replaces: the newest revision with a readable head.
type present struct {
	store.Base
	*inventory
	steps []revision.Step // since the last push
	err   error           // why the inventory is empty, though there is a revision
}

func (f *commitFlags) present(ctx context.Context, cmd *cobra.Command, st *store.Store) (*present, error) {
	base, err := f.base(ctx, cmd, st)
	now := &present{Base: base, inventory: &inventory{files: new(revision.Content)}}
	if err != nil || base.Previous.Number == 0 {
		return now, err
	}
	var chain revision.Chain
	var v *inventory
	if err = st.Reach(ctx, &chain, base.Previous); err == nil {
		now.steps = chain.Steps
		v, err = fetchInventory(ctx, st, chain)
	}
	if store.IsUnavailable(err) {
		return nil, err
	} else if now.err = err; err == nil {
		now.inventory = v
	}
	return now, nil
}

// lendUsers gives today's users to an inventory and its files, and returns the draft of those.
func (now *present) lendUsers(to *inventory, files *revision.Content) (*store.Draft, error) {
	if now.err != nil {
		return nil, fmt.Errorf("today's users cannot be read: %w", now.err)
	}
	file, err := now.usersFile()
	if err != nil {
		return nil, err
	}
	to.users, files.Users = now.users, file
	if err := checkDenials(files); err != nil {
		return nil, err
	}
	return store.NewDraft(files, nil)
}
