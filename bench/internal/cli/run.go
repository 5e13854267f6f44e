package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"runtime/pprof"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/bench/internal/report"
	"github.com/topicacl/topicacl/internal/workload"
)

// run does the jobs, with the profiles that were asked for.
func (c *command) run(jobs []*job, stderr io.Writer) (_ *report.Report, err error) {
	// A path that cannot be written fails now, and not after minutes of work.
	if err := c.writeHeapProfile(); err != nil {
		return nil, err
	}
	if c.cpuProfile != "" {
		f, createErr := os.Create(c.cpuProfile)
		if createErr != nil {
			return nil, createErr
		}
		defer func() { err = errors.Join(err, f.Close()) }()
		if err := pprof.StartCPUProfile(f); err != nil {
			return nil, err
		}
		defer pprof.StopCPUProfile()
	}

	show := statusLine(stderr)
	defer show("")
	r := &report.Report{Machine: report.ThisMachine()}
	for _, j := range jobs {
		r.Results = append(r.Results, make([]measure.Result, len(j.series))...)
	}
	for i, j := range jobs {
		j.options.Progress = func(step string) { show(fmt.Sprintf("[%d/%d] %s: %s", i+1, len(jobs), j.label, step)) }
		j.options.Resident = c.writeHeapProfile
		j.options.Progress("making the workloads")
		series := make([]*workload.Workload, len(j.series))
		for k, p := range j.series {
			if series[k], err = p.obtain(); err != nil {
				return nil, err
			}
		}
		results, err := measure.Run(series, j.contenders, &j.options)
		if err != nil {
			return nil, fmt.Errorf("%s, %w", j.label, err)
		}
		for k, p := range j.series {
			r.Results[p.place] = results[k]
		}
	}
	return r, nil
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
