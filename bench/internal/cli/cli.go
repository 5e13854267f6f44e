// Package cli is the command line that aclbench and the peers command share.
package cli

import (
	"cmp"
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
	var kinds, names []string
	for _, k := range workload.Kinds {
		kinds = append(kinds, k.Name)
	}
	for _, contender := range c.field {
		names = append(names, contender.Name)
	}
	list := func(names []string) string { return strings.Join(names, ", ") + " or all" }

	f := cmd.Flags()
	f.SortFlags = false
	f.StringSliceVarP(&c.workloads, "workload", "w", []string{"fleet"}, list(kinds))
	f.IntSliceVarP(&c.sizes, "rules", "n", []int{10, 1000, 100_000}, "policy sizes; own-subtree and hostile have one size each")
	f.StringSliceVar(&c.ops, "op", []string{"publish"}, list(opNames()))
	f.StringSliceVar(&c.contenders, "contender", []string{"all"}, list(names))
	f.StringSliceVarP(&c.measures, "measure", "m", []string{"cost", "load"}, list(measures))
	f.IntSliceVarP(&c.goroutines, "goroutines", "g", []int{1}, "how many decide at once; give several to see the scaling")
	f.DurationVarP(&c.duration, "duration", "d", 200*time.Millisecond, "time for one figure, all its rounds together")
	f.IntVar(&c.rounds, "rounds", 5, "turns for each contender, of which the median counts")
	f.Uint64Var(&c.seed, "seed", 1, "seed of the generated rules and requests")
	f.StringVarP(&c.format, "format", "f", "table", "table, json or benchstat")
	f.StringVar(&c.cpuProfile, "cpuprofile", "", "write a CPU profile, labelled by measure and contender, to `FILE`")
	f.StringVar(&c.memProfile, "memprofile", "", "write a heap profile, taken with the last policy loaded, to `FILE`")
}

func opNames() []string {
	var names []string
	for _, op := range workload.Ops {
		names = append(names, string(op))
	}
	return names
}

// choose returns those of known that the values of a flag name, in known's order.
func choose[T any](flag string, values []string, known []T, name func(T) string) ([]T, error) {
	names := []string{}
	var chosen []T
	for _, k := range known {
		names = append(names, name(k))
		if slices.Contains(values, name(k)) || slices.Contains(values, "all") {
			chosen = append(chosen, k)
		}
	}
	if len(values) == 0 {
		values = []string{""}
	}
	for _, v := range values {
		if v != "all" && !slices.Contains(names, v) {
			return nil, fmt.Errorf("--%s %q: choose from %s or all", flag, v, strings.Join(names, ", "))
		}
	}
	return chosen, nil
}

func text[T ~string](v T) string { return string(v) }

// within returns a flag's values in order and without repeats.
func within(flag string, values []int, least, most int) ([]int, error) {
	for _, v := range values {
		if v < least || v > most {
			return nil, fmt.Errorf("--%s %d: must be from %d to %d", flag, v, least, most)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(values))), nil
}

// A job is one policy to measure.
type job struct {
	label      string
	workload   func() (*workload.Workload, error)
	contenders []measure.Contender
	options    measure.Options
}

// template returns a job that lacks only its workload, and the chosen operations.
func (s selection) template(field []measure.Contender) (job, []workload.Op, error) {
	contenders, contenderErr := choose("contender", s.contenders, field, func(c measure.Contender) string { return c.Name })
	ops, opErr := choose("op", s.ops, workload.Ops, text)
	chosen, measureErr := choose("measure", s.measures, measures, text)
	goroutines, goroutinesErr := within("goroutines", s.goroutines, 1, maxGoroutines)
	_, roundsErr := within("rounds", []int{s.rounds}, 1, maxRounds)
	if err := cmp.Or(contenderErr, opErr, measureErr, goroutinesErr, roundsErr); err != nil {
		return job{}, nil, err
	}
	if s.duration <= 0 {
		return job{}, nil, fmt.Errorf("--duration %v: must be positive", s.duration)
	}
	has := func(name string) bool { return slices.Contains(chosen, name) }
	return job{contenders: contenders, options: measure.Options{
		Cost: has("cost"), Load: has("load"), Latency: has("latency"), Reload: has("reload"),
		Goroutines: goroutines, Rounds: s.rounds, Duration: s.duration,
	}}, ops, nil
}

// jobs returns a job for each generated policy that s selects.
func (s selection) jobs(field []measure.Contender) ([]job, error) {
	j, ops, templateErr := s.template(field)
	kinds, kindErr := choose("workload", s.workloads, workload.Kinds, func(k workload.Kind) string { return k.Name })
	sizes, sizeErr := within("rules", s.sizes, workload.MinRules, workload.MaxRules)
	if err := cmp.Or(templateErr, kindErr, sizeErr); err != nil {
		return nil, err
	}
	var jobs []job
	for _, kind := range kinds {
		for i, spec := range kind.Specs(sizes, ops) {
			spec.Seed = s.seed
			next := j
			next.label = fmt.Sprintf("%s, %d %s rules", kind.Name, spec.Rules, spec.Ops[0].Scope())
			next.workload = func() (*workload.Workload, error) { return spec.Generate(), nil }
			// A size's Publish and Subscribe policies load alike, so one will do.
			if i > 0 && spec.Ops[0] != ops[0] {
				next.options.Load = false
			}
			jobs = append(jobs, next)
		}
	}
	if len(jobs) == 0 {
		return nil, errors.New("nothing to measure: only fleet has subscribe-own, and can needs --policy with --requests")
	}
	return jobs, nil
}

// checkFormat fails before the run rather than after it.
func (c *command) checkFormat(*cobra.Command, []string) error {
	if formats[c.format] == nil {
		return fmt.Errorf("--format %q: choose from %s", c.format, strings.Join(slices.Sorted(maps.Keys(formats)), ", "))
	}
	return nil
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
