// Package cli is the command line that aclbench and the peers command share.
package cli

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/bench/internal/report"
	"github.com/topicacl/topicacl/internal/program/rootcmd"
	"github.com/topicacl/topicacl/internal/workload"
)

// Bounds on the flags, far above any use, that keep a typo from exhausting memory.
const (
	maxGoroutines = 4096
	maxRounds     = 1000
)

var formats = map[string]func(*report.Report, io.Writer) error{
	"table":     (*report.Report).WriteTables,
	"markdown":  (*report.Report).WriteMarkdown,
	"json":      (*report.Report).WriteJSON,
	"benchstat": (*report.Report).WriteBenchstat,
}

// A selection says what to run, in the terms of the flags.
type selection struct {
	workloads, ops, contenders, measures []string
	sizes, goroutines                    []int
	rounds                               int
	duration                             time.Duration
	seed                                 uint64
}

// A command is the flags and the contenders of either program.
type command struct {
	selection
	field                  []measure.Contender
	format                 string
	cpuProfile, memProfile string
}

var measures = []string{"cost", "load", "latency", "reload"}

func (c *command) register(cmd *cobra.Command) {
	f := cmd.Flags()
	list := func(value *[]string, name, short string, usual, known []string) {
		f.StringSliceVarP(value, name, short, usual, strings.Join(known, ", ")+" or all")
		complete(cmd, name, completeList(known))
	}
	f.SortFlags = false
	list(&c.workloads, "workload", "w", []string{"fleet"}, names(workload.Kinds, kindName))
	f.IntSliceVarP(&c.sizes, "rules", "n", nil, "policy sizes of fleet, crowd, wildcards and long (default 10,1000,100000)\nand of sensors (default 100,10000); the others have their own")
	list(&c.ops, "op", "", []string{"publish"}, names(workload.Ops, text))
	list(&c.contenders, "contender", "", []string{"all"}, names(c.field, contenderName))
	list(&c.measures, "measure", "m", []string{"cost", "load"}, measures)
	f.IntSliceVarP(&c.goroutines, "goroutines", "g", []int{1}, "how many decide at once; give several to see the scaling")
	f.DurationVarP(&c.duration, "duration", "d", 200*time.Millisecond, "time for one figure, all its rounds together")
	f.IntVar(&c.rounds, "rounds", 5, "turns for each contender, of which the median counts")
	f.Uint64Var(&c.seed, "seed", 1, "seed of the generated rules and requests")
	f.StringVarP(&c.format, "format", "f", "table", "table, markdown, json or benchstat")
	f.StringVar(&c.cpuProfile, "cpuprofile", "", "write a CPU profile, labelled by measure and contender, to `FILE`")
	f.StringVar(&c.memProfile, "memprofile", "", "write a heap profile, taken with the last policies loaded, to `FILE`")

	complete(cmd, "format", oneOf(formatNames()...))
	for _, number := range []string{"rules", "goroutines", "duration", "rounds", "seed"} {
		complete(cmd, number, cobra.NoFileCompletions)
	}
	cmd.ValidArgsFunction = cobra.NoFileCompletions
}

func names[T any](known []T, name func(T) string) (all []string) {
	for _, k := range known {
		all = append(all, name(k))
	}
	return all
}

func text[T ~string](v T) string               { return string(v) }
func kindName(k workload.Kind) string          { return k.Name }
func contenderName(c measure.Contender) string { return c.Name }
func formatNames() []string                    { return slices.Sorted(maps.Keys(formats)) }

// choose returns those of known that the values of a flag name, in known's order.
func choose[T any](flag string, values []string, known []T, name func(T) string) ([]T, error) {
	if len(values) == 0 {
		values = []string{""}
	}
	for _, v := range values {
		if all := names(known, name); v != "all" && !slices.Contains(all, v) {
			return nil, fmt.Errorf("--%s %q: choose from %s or all", flag, v, strings.Join(all, ", "))
		}
	}
	return slices.DeleteFunc(slices.Clone(known), func(k T) bool {
		return !slices.Contains(values, name(k)) && !slices.Contains(values, "all")
	}), nil
}

// within returns a flag's values in order and without repeats.
func within(flag string, values []int, least, most int) ([]int, error) {
	for _, v := range values {
		if v < least || v > most {
			return nil, fmt.Errorf("--%s %d: must be from %d to %d", flag, v, least, most)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(values))), nil
}

// checkFormat fails before the run rather than after it.
func (c *command) checkFormat(*cobra.Command, []string) error {
	if formats[c.format] == nil {
		return fmt.Errorf("--format %q: choose from %s", c.format, strings.Join(formatNames(), ", "))
	}
	return nil
}

// report does the jobs of a plan and writes what they measured.
func (c *command) report(cmd *cobra.Command, plan func() ([]*job, error)) error {
	jobs, err := plan()
	if err != nil {
		return err
	}
	r, err := c.run(jobs, cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	return formats[c.format](r, cmd.OutOrStdout())
}

// execute runs cmd and returns the exit status.
func execute(cmd *cobra.Command, args []string, stdout, stderr io.Writer) int {
	rootcmd.Setup(cmd)
	cmd.SetArgs(append([]string{}, args...)) // for nil, cobra would take os.Args
	cmd.SetOut(stdout)
	cmd.SetErr(stderr)
	cmd.SilenceErrors, cmd.SilenceUsage = true, true
	err := cmd.Execute()
	if err == nil {
		return 0
	}
	fmt.Fprintf(stderr, "%s: %v\n", cmd.Name(), err)
	if errors.Is(err, measure.ErrWrongAnswer) {
		return 1
	}
	return 2
}
