package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// wholeFlags are what push and rollback share.
type wholeFlags struct {
	commitFlags
	dryRun, keepUsers bool
	replicas          int    // push's
	rollbackTo        uint64 // rollback's
}

func (f *wholeFlags) register(cmd *cobra.Command) {
	f.commitFlags.register(cmd)
	fs := cmd.Flags()
	fs.Uint64Var(&f.above, "above", 0, "have nodes give up any revision up to this `one`, after the store was restored or made anew")
	fs.BoolVar(&f.dryRun, "dry-run", false, "list the rules and users that would be added, changed and removed, and store nothing")
	fs.BoolVar(&f.keepUsers, "keep-users", false, "keep the users as they are now")
}

// A proposal is what a push or a rollback would put in force.
type proposal struct {
	*inventory
	content *revision.Content
	draft   *store.Draft // of content; with --keep-users it is made anew
	undoes  bool         // it has leave to undo changes, which is not for one that comes while it runs

	// objection returns what it would do that it has not been told to.
	objection func(*present, *store.Draft, differences) error
}

// replace shows or commits a proposal, unless there is an objection to it. If a single change
// comes first, it starts again from that.
func (f *wholeFlags) replace(ctx context.Context, cmd *cobra.Command, st *store.Store, p proposal) error {
	for {
		now, err := f.present(ctx, cmd, st)
		if err == nil && f.keepUsers {
			p.draft, err = now.lendUsers(p.inventory, p.content)
		}
		if err != nil {
			return err
		}
		d := compare(now.inventory, p.inventory)
		objection := p.objection(now, p.draft, d)
		if now.err != nil {
			cmd.PrintErrf("warning: revision %d cannot be read, so what this changes is unknown: %v\n", now.Previous.Number, now.err)
			d = nil
		}
		if f.dryRun {
			return errors.Join(d.print(cmd.OutOrStdout()), objection)
		} else if objection != nil {
			return objection
		}
		p.draft.Replaces = now.steps
		if err = f.commit(ctx, cmd, st, now.Base, p.draft, d.summary()); !errors.Is(err, store.ErrConflict) || p.undoes {
			return err
		}
		if newest, _ := st.Newest(ctx); newest.Number == 0 || !newest.Includes(now.Previous) {
			return err
		}
		cmd.PrintErrln("a single change came first; starting again from that")
	}
}

// commit completes the store, pushes, sees how the nodes take it, and sweeps.
func (f *wholeFlags) commit(ctx context.Context, cmd *cobra.Command, st *store.Store, base store.Base, draft *store.Draft, summary string) error {
	created, err := st.Create(ctx, f.replicas)
	switch {
	case err != nil:
		return err
	case created && base.Number == 0:
		cmd.PrintErrf("created the store of fleet %s\n", st.Name())
	case created:
		cmd.PrintErrf("created the missing streams of fleet %s\n", st.Name())
	}
	draft.Message, draft.Author, draft.RollbackTo = f.message, f.who(cmd), f.rollbackTo
	head, err := st.Push(ctx, base, draft)
	if err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "pushed %s\n%s", describe(head), summary)

	w := f.watcher(cmd, st, head)
	w.created = created
	w.afterLoss = f.above > 0 && f.above >= base.Floor
	w.thorough = draft.RollbackTo > 0 || created && base.Number > 0
	defer tidy(cmd, func(ctx context.Context) error { return st.Sweep(ctx, store.Abandoned) })
	return w.watch()
}

// The present is what a push or a rollback replaces: the newest revision with a readable head.
type present struct {
	store.Base
	*inventory
	steps []revision.Step // since the last push
	err   error           // why the inventory is empty, though there is a revision
}

func (f *wholeFlags) present(ctx context.Context, cmd *cobra.Command, st *store.Store) (*present, error) {
	base, err := st.Base(ctx)
	if base.Above = f.above; err == nil && cmd.Flags().Changed("base") && base.Number != f.expect {
		err = store.Conflict(f.expect, base.Number)
	}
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
