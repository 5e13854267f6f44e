package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/user"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// choreTimeout bounds each of the steps after a push, which cannot undo it.
const choreTimeout = 10 * time.Second

// commitFlags are what push and rollback share.
type commitFlags struct {
	message, author string
	expect, above   uint64
	wait            time.Duration
}

func (f *commitFlags) register(cmd *cobra.Command) {
	fs := cmd.Flags()
	fs.StringVarP(&f.message, "message", "m", "", "`text` for the history")
	fs.StringVar(&f.author, "author", "", "a `name` for the history (default user@host)")
	fs.Uint64Var(&f.expect, "base", 0, "push only if this `revision` is the newest; 0 means an empty store")
	fs.Uint64Var(&f.above, "above", 0, "number the revision above this `one`, after the store was restored or made anew")
	fs.DurationVar(&f.wait, "wait", 0, "wait this long for every node to enforce the revision")
	fs.Lookup("wait").NoOptDefVal = "30s"
}

func (f *commitFlags) base(ctx context.Context, cmd *cobra.Command, st *store.Store) (store.Base, error) {
	if cmd.Flags().Changed("wait") && f.wait <= 0 {
		return store.Base{}, errors.New("--wait must be more than zero")
	}
	// Numbers never come down, so a slip here must not use them up.
	if f.above > revision.MaxNumber/2 {
		return store.Base{}, fmt.Errorf("--above must be at most %d", uint64(revision.MaxNumber/2))
	}
	base, err := st.Base(ctx)
	if err == nil && cmd.Flags().Changed("base") && base.Number != f.expect {
		err = store.Conflict(f.expect, base.Number)
	}
	base.Floor = max(base.Floor, f.above)
	return base, err
}

// commit pushes, sees how the nodes take it, and sweeps the store.
func (f *commitFlags) commit(ctx context.Context, cmd *cobra.Command, st *store.Store, base store.Base, draft *store.Draft) error {
	draft.Message, draft.Author = f.message, f.author
	if !cmd.Flags().Changed("author") {
		draft.Author = whoAmI()
	}
	head, err := st.Push(ctx, base, draft)
	if err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "pushed %s\n", describe(head))

	finding := f.watch(cmd, st, head.Number)

	ctx, cancel := context.WithTimeout(cmd.Context(), choreTimeout)
	defer cancel()
	if err := st.Sweep(ctx, store.Abandoned); err != nil {
		cmd.PrintErrln("warning: old revisions are left for the next push to delete:", err)
	}
	return finding
}

// watch returns errFinding if nodes are bound to ignore the revision, or if they
// were waited for in vain.
func (f *commitFlags) watch(cmd *cobra.Command, st *store.Store, number uint64) error {
	ctx, cancel := context.WithTimeout(cmd.Context(), f.wait)
	defer cancel()
	first, cancelFirst := context.WithTimeout(cmd.Context(), max(f.wait, choreTimeout))
	defer cancelFirst()
	v, err := newSurvey(first, st)
	if err != nil {
		cmd.PrintErrln("warning: the revision is stored, but the nodes' reports cannot be read:", err)
		if f.wait > 0 {
			return errFinding
		}
		return nil
	}
	for pause := 20 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		// The store has lost revisions, and to say only "pushed" would hide that a
		// revocation has not happened.
		if highest, n := v.strays(number); n > 0 {
			cmd.PrintErrf("%s will ignore it, being on revisions up to %d that the store does not have; push again with --above %[2]d\n", count(n, "node"), highest)
			return errFinding
		}
		if f.wait == 0 {
			return nil
		}
		running := slices.DeleteFunc(slices.Clone(v.nodes), func(n store.Node) bool { return n.Stopped && !n.Shared })
		behind := slices.DeleteFunc(slices.Clone(running), func(n store.Node) bool { return v.enforces(n, number) })
		if len(running) > 0 && len(behind) == 0 {
			fmt.Fprintf(cmd.OutOrStdout(), "in force on %s\n", count(len(running), "node"))
			return nil
		}
		select {
		case <-time.After(pause):
			if next, err := newSurvey(ctx, st); err == nil {
				v = next
			}
		case <-ctx.Done():
			cmd.PrintErrf("the revision is stored, but only %d of %s reported it in time\n", len(running)-len(behind), count(len(running), "running node"))
			_ = v.printNodes(cmd.ErrOrStderr(), behind) // There is nowhere else to say so.
			return errFinding
		}
	}
}

func whoAmI() string {
	name := ""
	if u, err := user.Current(); err == nil {
		name = u.Username
	}
	if host, err := os.Hostname(); err == nil {
		name += "@" + host
	}
	return name
}
