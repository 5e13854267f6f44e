package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/labels"
)

type pushFlags struct {
	wholeFlags
	users                    []string
	noUsers, allowEmpty      bool
	undoChanges, removeUsers bool
	missingElse              string
}

func newPushCommand(t *target) *cobra.Command {
	var f pushFlags
	cmd := &cobra.Command{
		Use:   "push POLICY...",
		Short: "Compile a policy and make it the newest revision",
		Long: `Push compiles the .lot and .lotnb files as one policy, and stores them with the
users as the fleet's next revision. A revision is whole: it inherits nothing from
the one before, unless with --keep-users. The first push creates the store.

It stops if it would undo single changes, or remove most users. Then it waits for
the running nodes, and exits 1 unless all of them enforce the revision.`,
		Example: `  aclfleet push policy.lot --users users.json -m "Open plant 2"`,

		ValidArgsFunction: cobra.FixedCompletions([]string{"lot", "lotnb"}, cobra.ShellCompDirectiveFilterFileExt),
		RunE: func(cmd *cobra.Command, args []string) error {
			paths, err := f.operands(cmd, args, cobra.MinimumNArgs(1))
			if err != nil {
				return err
			}
			content, err := f.read(paths)
			if err != nil {
				return err
			}
			// Kept users come from the store, and are checked once they have.
			if f.keepUsers {
				content.Users = &decide.File{Name: usersName, Data: []byte(`{"users": {}}`)}
			}
			draft, err := f.draft(cmd, content)
			if err != nil {
				return err
			}
			next, err := newInventory(content, nil)
			if err != nil {
				return err
			}
			return t.run(cmd, func(ctx context.Context, st *store.Store) error {
				return f.replace(ctx, cmd, st, proposal{next, content, draft, f.undoChanges, func(now *present, draft *store.Draft, d differences) error {
					return f.objection(cmd, now, draft, d)
				}})
			})
		},
	}
	f.register(cmd)
	fs := cmd.Flags()
	fs.StringArrayVar(&f.users, "users", nil, "a JSON `file` of users' tags, groups and attributes")
	fs.BoolVar(&f.noUsers, "no-users", false, "push no users, though the newest revision has some")
	fs.BoolVar(&f.allowEmpty, "allow-empty", false, "push a policy that has no rules")
	fs.StringVar(&f.missingElse, "missing-else", "abstain", "the `reading` of an IF without ELSE: abstain or opposite")
	fs.IntVar(&f.replicas, "replicas", 0, "the `number` of copies of the store (default: as it has, or 3 in a cluster, else 1)")
	fs.BoolVar(&f.undoChanges, "undo-changes", false, "push though it undoes single changes made since the last push")
	fs.BoolVar(&f.removeUsers, "remove-users", false, "push though it removes most of the users")
	cmd.MarkFlagsMutuallyExclusive("users", "no-users", "keep-users")
	return cmd
}

func (f *pushFlags) read(paths []string) (*revision.Content, error) {
	reading, err := decide.ParseMissingElse(f.missingElse)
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
	return content, nil
}

func printWarning(cmd *cobra.Command, w *dsl.Error) {
	labelled := *w
	labelled.Msg = "warning: " + w.Msg
	cmd.PrintErrln(&labelled)
}

// draft compiles and checks the files.
func (f *pushFlags) draft(cmd *cobra.Command, content *revision.Content) (*store.Draft, error) {
	warn := func(w *dsl.Error) { printWarning(cmd, w) }
	draft, err := store.NewDraft(content, warn)
	if err != nil {
		return nil, err
	}
	if draft.Rules == 0 && !f.allowEmpty {
		return nil, errors.New("the policy has no rules, so every broker would deny every topic; if that is meant, add --allow-empty")
	}
	if err := checkDenials(content); err != nil {
		return nil, err
	}
	warnings, _ := errors.AsType[dsl.ErrorList](labels.CheckGrants(content.Policies, content.Users)) // The files have been parsed already.
	for _, w := range warnings {
		warn(w)
	}
	return draft, nil
}

func checkDenials(c *revision.Content) error {
	missing, err := labels.Check(c.Policies, c.Users)
	return errors.Join(err, missing.Unless(nil))
}

// objection returns what the push would do that it has not been told to.
func (f *pushFlags) objection(cmd *cobra.Command, now *present, draft *store.Draft, d differences) error {
	// A forgotten flag would drop the tags that a deny depends on, or turn denials
	// into abstentions, on every broker at once.
	was := now.Previous
	if was.Users > 0 && len(f.users) == 0 && !f.noUsers && !f.keepUsers {
		return fmt.Errorf("revision %d has %s, and this push would remove them; add --users FILE, --keep-users or --no-users", was.Number, count(was.Users, "user"))
	}
	if was.MissingElse != "" && was.MissingElse != draft.MissingElse && !cmd.Flags().Changed("missing-else") {
		return fmt.Errorf("revision %d reads a missing ELSE as %s; add --missing-else to keep or change that", was.Number, textfile.Quote(was.MissingElse))
	}
	gone := max(d.count(revision.User, removed), was.Users-draft.Users)
	if 2*gone > was.Users && !f.noUsers && !f.removeUsers {
		return fmt.Errorf("revision %d has %s, and this push would remove %d of them; if that is meant, add --remove-users", was.Number, count(was.Users, "user"), gone)
	}
	switch undone := d.undoing(now.steps); {
	case f.undoChanges:
	case now.err != nil && was.IsChange():
		return fmt.Errorf("%w: this push may undo single changes that cannot be read; if that is meant, add --undo-changes", store.ErrConflict)
	case len(undone) > 0:
		return fmt.Errorf("%w: this push would undo single changes made since revision %d; nothing was pushed\n%s"+
			"Start from the files of aclfleet get, or add --keep-users, or --undo-changes if that is meant", store.ErrConflict, was.Push.Number, undone.sample())
	}
	return nil
}
