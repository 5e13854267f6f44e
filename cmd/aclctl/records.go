package main

// What learn and replay have in common.

import (
	"fmt"
	"io"
	"os"
	"time"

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
	status := newStatusLine(cmd)
	for _, path := range paths {
		if err := readRecord(cmd, t, path, status); err != nil {
			status.show("")
			return nil, err
		}
	}
	t.Settle()
	status.show("")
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

func readRecord(cmd *cobra.Command, t *traffic.Traffic, path string, status *statusLine) error {
	in := cmd.InOrStdin()
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close() //nolint:errcheck // It is only read.
		in = file
	}
	return t.Read(path, &watchedReader{in: in, tell: func() {
		status.show(fmt.Sprintf("read %s, %d distinct", count(t.Lines, "line"), len(t.Requests)))
	}})
}

// A watchedReader calls tell five times a second while it is read.
type watchedReader struct {
	in   io.Reader
	tell func()
	told time.Time
}

func (r *watchedReader) Read(p []byte) (int, error) {
	if time.Since(r.told) > 200*time.Millisecond {
		r.told = time.Now()
		r.tell()
	}
	return r.in.Read(p)
}

// A statusLine is one line of a terminal that is written over. Elsewhere it shows nothing.
type statusLine struct {
	out   io.Writer
	width int
}

func newStatusLine(cmd *cobra.Command) *statusLine {
	if file, ok := cmd.ErrOrStderr().(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode()&os.ModeCharDevice != 0 {
			return &statusLine{out: file}
		}
	}
	return &statusLine{out: io.Discard}
}

func (s *statusLine) show(text string) {
	fmt.Fprintf(s.out, "\r%-*s\r", s.width, text)
	s.width = len(text)
}
