package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

type rollbackFlags struct {
	wholeFlags
	oldUsers bool
}

func newRollbackCommand(t *target) *cobra.Command {
	var f rollbackFlags
	cmd := &cobra.Command{
		Use:   "rollback REVISION",
		Short: "Push an earlier revision's policy again",
		Long: `Rollback makes a new, higher revision with the policy and the missing-ELSE reading
of an earlier one. If that had other users, it names them and stops, unless told
which to take. The old users undo every revocation since then.`,
		Example: "  aclfleet rollback 41 --keep-users",

		ValidArgsFunction: t.completeRevision,
		RunE: func(cmd *cobra.Command, args []string) error {
			args, err := f.operands(cmd, args, cobra.ExactArgs(1))
			if err != nil {
				return err
			}
			number, err := parseRevision(args[0])
			if err != nil {
				return err
			}
			return t.run(cmd, func(ctx context.Context, st *store.Store) error { return f.rollback(ctx, cmd, st, number) })
		},
	}
	f.register(cmd)
	cmd.Flags().BoolVar(&f.oldUsers, "old-users", false, "take the users of the earlier revision too")
	cmd.MarkFlagsMutuallyExclusive("keep-users", "old-users")
	return cmd
}

func parseRevision(arg string) (uint64, error) {
	number, err := strconv.ParseUint(arg, 10, 64)
	if err != nil || number == 0 {
		return 0, fmt.Errorf("%s is not a revision number: see aclfleet history", textfile.Quote(arg))
	}
	return number, nil
}

func (f *rollbackFlags) rollback(ctx context.Context, cmd *cobra.Command, st *store.Store, number uint64) error {
	old, files, err := fetchFiles(ctx, st, number)
	if err != nil {
		return err
	}
	p := proposal{inventory: old, content: files, undoes: f.oldUsers}
	if !f.keepUsers {
		if p.draft, err = store.NewDraft(files, nil); err != nil {
			return fmt.Errorf("revision %d: %w", number, err)
		}
	}
	f.rollbackTo = number
	var first uint64
	p.objection = func(now *present, _ *store.Draft, d differences) error {
		// It is meant to undo rules, but not one that comes while it runs.
		first = cmp.Or(first, now.Number)
		if slices.ContainsFunc(now.steps, func(s revision.Step) bool { return s.Number > first && s.ChangesRules }) {
			return store.Conflict(first, now.Number)
		}
		switch users := slices.DeleteFunc(slices.Clone(d), func(d difference) bool { return d.Kind != revision.User }); {
		case f.oldUsers:
		case now.err != nil:
			return fmt.Errorf("%w: today's users cannot be read, so this may undo revocations; if that is meant, add --old-users", store.ErrConflict)
		case len(users) > 0:
			return fmt.Errorf("%w: revision %d has other users than today's; nothing was pushed\n%s"+
				"Add --keep-users to keep today's, or --old-users to take these changes too", store.ErrConflict, number, users.sample())
		}
		return nil
	}
	return f.replace(ctx, cmd, st, p)
}
