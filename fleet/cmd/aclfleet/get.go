package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
	"github.com/topicacl/topicacl/internal/files/atomicfile"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

func newGetCommand(t *target) *cobra.Command {
	var dir string
	cmd := &cobra.Command{
		Use:   "get [REVISION] --out DIR",
		Short: "Write the files in force, with all single changes",
		Long: `Get writes the policy files and users.json of the newest revision, or of an earlier
one, and prints the command that pushes them. It replaces files of those names, and
refuses a directory with other policy files, which would pass for the revision's.`,
		Example: "  aclfleet get --out current",
		Args:    cobra.MaximumNArgs(1),

		ValidArgsFunction: t.completeRevision,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			var number uint64
			if dir == "" {
				return errors.New("name a directory with --out")
			} else if len(args) > 0 {
				if number, err = parseRevision(args[0]); err != nil {
					return err
				}
			}
			return t.run(cmd, func(ctx context.Context, st *store.Store) error { return get(ctx, cmd, st, number, dir) })
		},
	}
	cmd.Flags().StringVar(&dir, "out", "", "the `directory` to write to")
	return cmd
}

func get(ctx context.Context, cmd *cobra.Command, st *store.Store, number uint64, dir string) error {
	if number == 0 {
		newest, err := st.Current(ctx)
		if err != nil {
			return err
		} else if newest.Err != nil {
			return fmt.Errorf("the newest revision is unreadable, so name one from aclfleet history: %w", newest.Err)
		}
		number = newest.Number
	}
	v, content, err := fetchFiles(ctx, st, number)
	if err != nil {
		return err
	}
	files, words := localFiles(content), []string{"aclfleet", "push"}
	if err := writeFiles(dir, files); err != nil {
		return err
	}
	if strings.HasPrefix(dir, "-") {
		dir, _ = filepath.Abs(dir) // It has just been written to.
	}
	for _, f := range files {
		if f.Name == usersName {
			words = append(words, "--users")
		}
		words = append(words, shellWord(filepath.Join(dir, f.Name)))
	}
	if content.Users == nil {
		words = append(words, "--no-users")
	}
	if len(v.rules) == 0 {
		words = append(words, "--allow-empty")
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "wrote revision %d (%s, %s); to push it:\n%s --missing-else %s\n",
		number, count(len(v.rules), "rule"), count(len(v.users), "user"), strings.Join(words, " "), content.MissingElse)
	return err
}

var (
	oddInName  = regexp.MustCompile(`^[.-]|[^\pL\pN_. +-]`)
	policyName = regexp.MustCompile(`(?i)\.lot(nb)?$`)
	plainWord  = regexp.MustCompile(`^[\w./-]+$`)
)

// localFiles gives the files distinct names within one directory. Those that they were pushed
// under are any paths of any system.
func localFiles(c *revision.Content) (files []decide.File) {
	taken := map[string]bool{}
	for _, f := range c.Policies {
		stem := policyName.ReplaceAllString(f.Name[strings.LastIndexAny(f.Name, `/\`)+1:], "")
		stem, ending := fmt.Sprintf("%.60s", oddInName.ReplaceAllString(stem, "_")), ".lot"
		if stem == "" {
			stem = "policy"
		}
		if textfile.IsNotebook(f.Name) {
			ending = ".lotnb"
		}
		name := stem + ending
		for n := 2; taken[strings.ToLower(name)]; n++ {
			name = fmt.Sprintf("%s-%d%s", stem, n, ending)
		}
		taken[strings.ToLower(name)], files = true, append(files, decide.File{Name: name, Data: f.Data})
	}
	if c.Users != nil {
		files = append(files, decide.File{Name: usersName, Data: c.Users.Data})
	}
	return files
}

func writeFiles(dir string, files []decide.File) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, e := range entries {
		name := e.Name()
		if (name == usersName || policyName.MatchString(name)) && !slices.ContainsFunc(files, func(f decide.File) bool { return f.Name == name }) {
			return fmt.Errorf("%s is no file of this revision; move it, or name another directory", textfile.Quote(filepath.Join(dir, name)))
		}
	}
	for _, f := range files {
		if err := atomicfile.Update(filepath.Join(dir, f.Name), func([]byte) ([]byte, error) { return f.Data, nil }); err != nil {
			return err
		}
	}
	return nil
}

func shellWord(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
