package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/atomicfile"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
)

func newFmtCommand() *cobra.Command {
	var write, check, asJSON bool
	cmd := &cobra.Command{
		Use:   "fmt [-w | --check] FILE...",
		Short: "Put policies in the canonical layout",
		Long: `Fmt prints a .lot file or a .lotnb notebook in the canonical layout. It keeps
comments, other entities, the encoding and the style of line ending, and checks
that the result holds the same rules. The FILE "-" is standard input.

With -w it replaces each file that changes, atomically. With --check it lists those
files instead, and exits 1 if there are any. A file with errors is left alone, and
the exit code is 2.`,
		Example: `  aclctl fmt -w policy.lot
  aclctl fmt --check policies/*.lot`,
		ValidArgsFunction: completeFile,
		RunE: func(cmd *cobra.Command, paths []string) error {
			switch {
			case len(paths) == 0:
				return usageError(cmd, `name a file, or "-" for standard input`)
			case write && check:
				return usageError(cmd, "give -w or --check, not both")
			case write && slices.Contains(paths, stdinPath):
				return usageError(cmd, "-w cannot replace standard input")
			case write || check:
				return formatFiles(cmd, paths, write, asJSON)
			case len(paths) > 1 || asJSON:
				return usageError(cmd, "several files, and --json, need -w or --check")
			}
			_, formatted, err := formatFile(cmd, paths[0])
			if err != nil {
				return err
			}
			_, err = cmd.OutOrStdout().Write(formatted)
			return err
		},
	}
	cmd.Flags().BoolVarP(&write, "write", "w", false, "replace the files")
	cmd.Flags().BoolVar(&check, "check", false, "list the files that would change")
	cmd.Flags().BoolVar(&asJSON, "json", false, `list the files as {"files": [...]}`)
	return cmd
}

// formatFiles lists the files whose layout is not canonical, and may replace them.
func formatFiles(cmd *cobra.Command, paths []string, write, asJSON bool) error {
	var outcome error
	changed := []string{}
	for _, path := range paths {
		original, formatted, err := formatFile(cmd, path)
		if err == nil && bytes.Equal(original, formatted) {
			continue
		}
		if err == nil && write {
			// A broker may have saved a rule command since the file was read.
			if err = atomicfile.Replace(path, original, formatted); errors.Is(err, atomicfile.ErrNotSynced) {
				err = nil
			}
		}
		if err != nil {
			printError(cmd.ErrOrStderr(), err)
			outcome = errReported
			continue
		}
		if changed = append(changed, path); !asJSON {
			fmt.Fprintln(cmd.OutOrStdout(), textfile.Printable(path))
		}
	}
	if asJSON {
		if err := newJSONEncoder(cmd.OutOrStdout()).Encode(map[string][]string{"files": changed}); err != nil {
			return err
		}
	}
	if outcome == nil && !write && len(changed) > 0 {
		return errFinding
	}
	return outcome
}

func formatFile(cmd *cobra.Command, path string) (original, formatted []byte, err error) {
	if original, err = readInput(cmd, path); err != nil {
		return nil, nil, err
	}
	formatted, err = dsl.Format(path, original)
	return original, formatted, err
}

const stdinPath = "-"

// readInput reads a file or standard input. It reads one byte past the limit on
// size, for the decoder to refuse.
func readInput(cmd *cobra.Command, path string) ([]byte, error) {
	if path == stdinPath {
		return io.ReadAll(io.LimitReader(cmd.InOrStdin(), limit.SourceBytes+1))
	}
	return textfile.Read(path)
}
