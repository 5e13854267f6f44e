package main

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet/internal/edit"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// changeCommand completes a command that makes a single change, which build works out from its arguments.
func (t *target) changeCommand(cmd *cobra.Command, want cobra.PositionalArgs, build func(c *edit.Change, args []string) error) *cobra.Command {
	var f commitFlags
	f.register(cmd)
	if cmd.ValidArgsFunction == nil {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		// A name may look like a number or a duration.
		f.wait.bare = f.wait.bare && (len(args) > 1 || want(cmd, nil) == nil)
		args, err := f.operands(cmd, args, want)
		if err != nil {
			return err
		}
		var c edit.Change
		if err := build(&c, args); err != nil {
			return err
		} else if err := c.Err(); err != nil {
			return err
		}
		for _, w := range c.Warnings {
			printWarning(cmd, w)
		}
		options := edit.Options{Author: f.who(cmd), Message: f.message}
		if cmd.Flags().Changed("base") {
			options.Base = &f.expect
		}
		return t.run(cmd, func(ctx context.Context, st *store.Store) error {
			editor := edit.New(st)
			head, err := editor.Commit(ctx, &c, options)
			if err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "stored %s: %s\n", describe(head), textfile.Printable(head.Change))
			defer tidy(cmd, editor.Tidy)
			return f.watcher(cmd, st, head).watch()
		})
	}
	return cmd
}

// each returns a builder that does the same to each argument.
func each(do func(*edit.Change, string)) func(*edit.Change, []string) error {
	return func(c *edit.Change, names []string) error {
		for _, name := range names {
			do(c, name)
		}
		return nil
	}
}

func newUserCommand(t *target) *cobra.Command {
	var u decide.User
	var attributes []string
	set := t.changeCommand(&cobra.Command{
		Use:     "set NAME",
		Short:   "Add a user, or replace the user's whole entry",
		Example: "  aclfleet user set gw-7 --tag Gateway --group plant-1 --attribute site=north",
	}, cobra.ExactArgs(1), func(c *edit.Change, args []string) error {
		u.Attributes = map[string]string{}
		for _, pair := range attributes {
			key, value, ok := strings.Cut(pair, "=")
			if _, repeated := u.Attributes[key]; !ok || repeated {
				return fmt.Errorf("--attribute %s: want KEY=VALUE, and each key only once", textfile.Quote(pair))
			}
			u.Attributes[key] = value
		}
		c.SetUser(args[0], u)
		return nil
	})
	set.Flags().StringArrayVar(&u.Tags, "tag", nil, "a `tag` of the user; repeat it for more")
	set.Flags().StringArrayVar(&u.Groups, "group", nil, "a `group` of the user; repeat it for more")
	set.Flags().StringArrayVar(&attributes, "attribute", nil, "an attribute of the user, as `key=value`; repeat it for more")

	cmd := &cobra.Command{Use: "user", Short: "Set or remove single users", Args: cobra.NoArgs, RunE: needCommand}
	cmd.AddCommand(set, t.changeCommand(&cobra.Command{
		Use:     "remove NAME...",
		Short:   "Remove users, with their tags, groups and attributes",
		Example: `  aclfleet user remove gw-7 -m "Stolen"`,
	}, cobra.MinimumNArgs(1), each((*edit.Change).RemoveUser)))
	return cmd
}

func newRuleCommand(t *target) *cobra.Command {
	cmd := &cobra.Command{Use: "rule", Short: "Put or remove single rules", Args: cobra.NoArgs, RunE: needCommand}
	cmd.AddCommand(t.changeCommand(&cobra.Command{
		Use:     "put FILE",
		Short:   "Add the rules of a file, each in place of any of its name; - is standard input",
		Example: "  aclfleet rule put plant-2.lot",

		ValidArgsFunction: cobra.FixedCompletions([]string{"lot", "lotnb"}, cobra.ShellCompDirectiveFilterFileExt),
	}, cobra.ExactArgs(1), func(c *edit.Change, args []string) error {
		f, err := readInput(cmd, args[0])
		if err == nil {
			c.PutRules(f.Name, f.Data)
		}
		return err
	}), t.changeCommand(&cobra.Command{
		Use:     "remove NAME...",
		Short:   "Remove rules",
		Example: "  aclfleet rule remove Plant2",
	}, cobra.MinimumNArgs(1), each((*edit.Change).RemoveRule)))
	return cmd
}

// readInput reads a file, or for "-" standard input.
func readInput(cmd *cobra.Command, path string) (f decide.File, err error) {
	if f.Name = path; path != "-" {
		f.Data, err = textfile.Read(path)
		return f, err
	}
	f.Name = "standard input"
	if f.Data, err = io.ReadAll(io.LimitReader(cmd.InOrStdin(), revision.MaxBytes+1)); len(f.Data) > revision.MaxBytes {
		err = fmt.Errorf("standard input is larger than the limit of %d MiB", revision.MaxBytes>>20)
	}
	return f, err
}
