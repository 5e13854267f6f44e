package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/user"
	"time"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// choreTimeout bounds each of the steps after a push, which cannot undo it.
const choreTimeout = 10 * time.Second

// commitFlags are what all commands that make a revision share.
type commitFlags struct {
	message, author string
	expect, above   uint64
	wait            waitFlag
	noWait          bool
	minNodes        uint
}

func (f *commitFlags) register(cmd *cobra.Command) {
	fs := cmd.Flags()
	fs.StringVarP(&f.message, "message", "m", "", "`text` for the history")
	fs.StringVar(&f.author, "author", "", "a `name` for the history (default user@host)")
	fs.Uint64Var(&f.expect, "base", 0, "go ahead only if this `revision` is the newest; 0 means an empty store")
	fs.UintVar(&f.minNodes, "min-nodes", 0, "wait for this `number` of nodes at least")
	fs.BoolVar(&f.noWait, "no-wait", false, "do not wait for the running nodes to enforce the revision")
	f.wait.register(fs)
}

// operands checks the flags, and returns the arguments that belong to none of them.
func (f *commitFlags) operands(cmd *cobra.Command, args []string, want cobra.PositionalArgs) ([]string, error) {
	args, err := f.wait.claim(args)
	switch {
	case err != nil:
		return nil, err
	case cmd.Flags().Changed("wait") && f.wait.limit <= 0:
		return nil, errors.New("--wait must be more than zero")
	case f.noWait && (f.minNodes > 0 || f.wait.limit > 0):
		return nil, errors.New("--no-wait cannot go with --wait or --min-nodes")
	case f.above > revision.MaxNumber/2: // Numbers never come down, so a slip must not use them up.
		return nil, fmt.Errorf("--above must be at most %d", uint64(revision.MaxNumber/2))
	}
	return args, want(cmd, args)
}

func (f *commitFlags) watcher(cmd *cobra.Command, st *store.Store, head revision.Head) *watcher {
	w := &watcher{cmd: cmd, store: st, head: head, minNodes: f.minNodes, strict: f.wait.limit > 0 || f.minNodes > 0}
	if !f.noWait {
		w.wait = cmp.Or(f.wait.limit, defaultWait)
	}
	return w
}

func tidy(cmd *cobra.Command, sweep func(context.Context) error) {
	ctx, cancel := context.WithTimeout(cmd.Context(), choreTimeout)
	defer cancel()
	if err := sweep(ctx); err != nil {
		cmd.PrintErrln("warning: old revisions are left for the next push to delete:", err)
	}
}

func (f *commitFlags) who(cmd *cobra.Command) string {
	if cmd.Flags().Changed("author") {
		return f.author
	}
	name := ""
	if u, err := user.Current(); err == nil {
		name = u.Username
	}
	if host, err := os.Hostname(); err == nil {
		name += "@" + host
	}
	return name
}
