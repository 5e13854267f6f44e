package main

// What learn and replay have in common.

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/traffic"
)

// readRecords reads the files at paths, of which "-" is standard input. The users, unless nil,
// take the place of those that the broker had.
func readRecords(cmd *cobra.Command, paths []string, users analysis.Users) (*traffic.Traffic, error) {
	if len(paths) == 0 {
		return nil, usageError(cmd, "name a record, or - for standard input")
	}
	t := &traffic.Traffic{Users: users}
	working := showProgress(cmd)
	for _, path := range paths {
		if err := readRecord(cmd, t, path, working); err != nil {
			working.end()
			return nil, err
		}
	}
	t.Settle()
	working.end()
	for _, place := range t.Cut {
		fmt.Fprintf(cmd.ErrOrStderr(), "%s: warning: the last line is not whole, and is left out\n", place)
	}
	if t.Dropped > 0 {
		fmt.Fprintf(cmd.ErrOrStderr(), "warning: the broker dropped %s from the record; its lines with \"dropped\" show whose\n", count(int(t.Dropped), "request"))
	}
	if t.Lines == 0 {
		return nil, fmt.Errorf("%s: there is no request in it", paths[0])
	}
	return t, nil
}

func readRecord(cmd *cobra.Command, t *traffic.Traffic, path string, working *progress) error {
	in := cmd.InOrStdin()
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close() //nolint:errcheck // It is only read.
		in = file
	}
	return t.Read(path, watchedReader{in, func() error {
		working.tell(t.Lines, 0)
		return nil
	}})
}

// A watchedReader calls tell before each read.
type watchedReader struct {
	in   io.Reader
	tell func() error
}

func (r watchedReader) Read(p []byte) (int, error) {
	if err := r.tell(); err != nil {
		return 0, err
	}
	return r.in.Read(p)
}
