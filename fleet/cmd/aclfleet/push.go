package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/labels"
	"github.com/topicacl/topicacl/internal/program"
)

type pushFlags struct {
	commitFlags
	users               []string
	noUsers, allowEmpty bool
	missingElse         string
}

func newPushCommand(t *target) *cobra.Command {
	var f pushFlags
	cmd := &cobra.Command{
		Use:   "push POLICY...",
		Short: "Compile a policy and make it the newest revision",
		Long: `Push compiles the .lot and .lotnb files as one policy, and stores them with the
users as the fleet's next revision. A revision is whole: it inherits nothing from
the one before. The first push creates the store.`,
		Example: `  aclfleet push policy.lot --users users.json -m "Revoke gw-7" --wait`,

		ValidArgsFunction: cobra.FixedCompletions([]string{"lot", "lotnb"}, cobra.ShellCompDirectiveFilterFileExt),
		RunE: func(cmd *cobra.Command, args []string) error {
			paths, err := f.operands(cmd, args, cobra.MinimumNArgs(1))
			if err != nil {
				return err
			}
			draft, err := f.draft(cmd, paths)
			if err != nil {
				return err
			}
			return t.run(cmd, func(ctx context.Context, st *store.Store) error { return f.push(ctx, cmd, st, draft) })
		},
	}
	f.register(cmd)
	fs := cmd.Flags()
	fs.StringArrayVar(&f.users, "users", nil, "a JSON `file` of users' tags, groups and attributes")
	fs.BoolVar(&f.noUsers, "no-users", false, "push no users, though the newest revision has some")
	fs.BoolVar(&f.allowEmpty, "allow-empty", false, "push a policy that has no rules")
	fs.StringVar(&f.missingElse, "missing-else", "abstain", "the `reading` of an IF without ELSE: abstain or opposite")
	fs.IntVar(&f.replicas, "replicas", 0, "the `number` of copies of the store (default: as it has, or 3 in a cluster, else 1)")
	cmd.MarkFlagsMutuallyExclusive("users", "no-users")
	return cmd
}

// draft reads and compiles the files.
func (f *pushFlags) draft(cmd *cobra.Command, paths []string) (*store.Draft, error) {
	reading, err := program.ParseMissingElse(f.missingElse)
	switch {
	case err != nil:
		return nil, fmt.Errorf("--missing-else: %w", err)
	case len(f.users) > 1:
		return nil, errors.New("--users may be given only once")
	case f.replicas < 0 || f.replicas > 5:
		return nil, errors.New("--replicas must be from 1 to 5")
	}
	var files []decide.File
	total := 0
	for _, path := range slices.Concat(paths, f.users) {
		data, err := textfile.Read(path)
		if err != nil {
			return nil, err
		}
		if total += len(data); total > revision.MaxBytes {
			return nil, fmt.Errorf("%s: the files together are larger than the limit of %d MiB", path, revision.MaxBytes>>20)
		}
		files = append(files, decide.File{Name: path, Data: data})
	}
	content := &revision.Content{Policies: files[:len(paths)], MissingElse: reading}
	if len(f.users) > 0 {
		content.Users = &files[len(paths)]
	}
	warn := func(w *dsl.Error) {
		labelled := *w
		labelled.Msg = "warning: " + w.Msg
		cmd.PrintErrln(&labelled)
	}
	draft, err := store.NewDraft(content, warn)
	if err != nil {
		return nil, err
	}
	if draft.Rules == 0 && !f.allowEmpty {
		return nil, errors.New("the policy has no rules, so every broker would deny every topic; if that is meant, add --allow-empty")
	}
	missing, err := labels.Check(content.Policies, content.Users)
	if err := errors.Join(err, missing.Unless(nil)); err != nil {
		return nil, err
	}
	warnings, _ := errors.AsType[dsl.ErrorList](labels.CheckGrants(content.Policies, content.Users)) // The files have been parsed already.
	for _, w := range warnings {
		warn(w)
	}
	return draft, nil
}

func (f *pushFlags) push(ctx context.Context, cmd *cobra.Command, st *store.Store, draft *store.Draft) error {
	base, err := f.base(ctx, cmd, st)
	if err != nil {
		return err
	}
	// A forgotten flag would drop the tags that a deny depends on, or turn denials
	// into abstentions, on every broker at once.
	was := base.Previous
	if was.Users > 0 && len(f.users) == 0 && !f.noUsers {
		return fmt.Errorf("revision %d has %s, and this push would remove them; add --users FILE or --no-users", was.Number, count(was.Users, "user"))
	}
	if was.MissingElse != "" && was.MissingElse != draft.MissingElse && !cmd.Flags().Changed("missing-else") {
		return fmt.Errorf("revision %d reads a missing ELSE as %s; add --missing-else to keep or change that", was.Number, textfile.Quote(was.MissingElse))
	}
	return f.commit(ctx, cmd, st, base, draft)
}

func newRollbackCommand(t *target) *cobra.Command {
	var f commitFlags
	cmd := &cobra.Command{
		Use:   "rollback REVISION",
		Short: "Push an earlier revision's policy and users again",
		Long: `Rollback makes a new, higher revision with the policy, the users and the
missing-ELSE reading of an earlier one. It undoes every revocation since then.`,
		Example: "  aclfleet rollback 41 --wait",

		ValidArgsFunction: t.completeRollback,
		RunE: func(cmd *cobra.Command, args []string) error {
			args, err := f.operands(cmd, args, cobra.ExactArgs(1))
			if err != nil {
				return err
			}
			number, err := strconv.ParseUint(args[0], 10, 64)
			if err != nil || number == 0 {
				return fmt.Errorf("%s is not a revision number: see aclfleet history", textfile.Quote(args[0]))
			}
			return t.run(cmd, func(ctx context.Context, st *store.Store) error {
				base, err := f.base(ctx, cmd, st)
				if err != nil {
					return err
				}
				draft, err := redraft(ctx, st, number)
				if err != nil {
					return fmt.Errorf("revision %d: %w", number, err)
				}
				return f.commit(ctx, cmd, st, base, draft)
			})
		},
	}
	f.register(cmd)
	return cmd
}

// redraft fetches, verifies and compiles a revision of the history.
func redraft(ctx context.Context, st *store.Store, number uint64) (*store.Draft, error) {
	history, err := st.History(ctx)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(history, func(e store.Entry) bool { return e.Number == number })
	if i < 0 {
		return nil, fmt.Errorf("it is not in the history, which keeps the last %d", store.Kept)
	} else if history[i].Err != nil {
		return nil, history[i].Err
	}
	content, err := st.Content(ctx, history[i].Head)
	if err != nil {
		return nil, err
	}
	draft, err := store.NewDraft(content, nil)
	if err != nil {
		return nil, err
	}
	draft.RollbackTo = number
	return draft, nil
}
