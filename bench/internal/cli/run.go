package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/bench/internal/report"
	"github.com/topicacl/topicacl/internal/workload"
)

var formats = map[string]func(*report.Report, io.Writer) error{
	"table":     (*report.Report).WriteTables,
	"markdown":  (*report.Report).WriteMarkdown,
	"json":      (*report.Report).WriteJSON,
	"benchstat": (*report.Report).WriteBenchstat,
}

var formatNames = slices.Sorted(maps.Keys(formats))

// run does what the flags say, with the profiles that were asked for.
func (c *command) run() (err error) {
	if formats[c.format] == nil {
		return fmt.Errorf("--format %q: choose from %s", c.format, strings.Join(formatNames, ", "))
	}
	contenders, contenderErr := choose("contender", c.contenders, c.field, contenderName)
	options, optionsErr := c.options()
	jobs, planErr := c.plan()
	if err := cmp.Or(contenderErr, optionsErr, planErr); err != nil {
		return err
	}
	// A path that cannot be written fails now, and not after minutes of work.
	if err := c.writeHeapProfile(); err != nil {
		return err
	}
	if c.cpuProfile != "" {
		f, createErr := os.Create(c.cpuProfile)
		if createErr != nil {
			return createErr
		}
		defer func() { err = errors.Join(err, f.Close()) }()
		if err := pprof.StartCPUProfile(f); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}

	show := statusLine(c.ErrOrStderr())
	r := &report.Report{Machine: report.ThisMachine()}
	for i, j := range jobs {
		o := options
		o.Load, o.Resident = o.Load && j.loads, c.writeHeapProfile
		o.Progress = func(step string) { show(fmt.Sprintf("[%d/%d] %s: %s", i+1, len(jobs), j.label, step)) }
		o.Progress("making the workloads")
		var series []*workload.Workload
		for _, generate := range j.series {
			series = append(series, generate())
		}
		results, err := measure.Run(series, contenders, &o)
		if show(""); err != nil {
			return fmt.Errorf("%s, %w", j.label, err)
		}
		r.Results = append(r.Results, results...)
	}
	return formats[c.format](r, c.OutOrStdout())
}

func (c *command) writeHeapProfile() error {
	if c.memProfile == "" {
		return nil
	}
	f, err := os.Create(c.memProfile)
	if err != nil {
		return err
	}
	runtime.GC() // the profile is as of the last collection
	return errors.Join(pprof.WriteHeapProfile(f), f.Close())
}

// statusLine returns a function that rewrites one line of w if that is a
// terminal, and else does nothing.
func statusLine(w io.Writer) func(string) {
	if !isTerminal(w) {
		return func(string) {}
	}
	width := 0
	return func(line string) {
		// Blanks clear the old line on any terminal, where an escape code may not.
		fmt.Fprintf(w, "\r%*s\r%s", width, "", line)
		width = len(line)
	}
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	if !ok {
		return false
	}
	info, err := f.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}
