package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/workload"
)

// Bounds on the flags, far above any use, that keep a typo from exhausting memory.
const (
	maxGoroutines = 4096
	maxRounds     = 1000
)

var measures = []string{"cost", "load", "latency", "reload"}

// A job is a series of workloads that are in memory together and take turns: the sizes of
// one kind for one operation, or a user's own policy.
type job struct {
	label  string
	series []func() *workload.Workload
	rules  int  // of the series, as they count towards seriesRules
	loads  bool // The policies of one size load alike, so only the first operation's are timed.
}

// A series needs little more memory than the largest policy alone, since it ends before
// its rules pass seriesRules. A small policy counts as leastRules, for its requests.
const seriesRules, leastRules = workload.MaxRules * 5 / 4, 50_000

func (c *command) options() (measure.Options, error) {
	chosen, measureErr := choose("measure", c.measures, measures, text)
	goroutines, goroutinesErr := within("goroutines", c.goroutines, 1, maxGoroutines)
	_, roundsErr := within("rounds", []int{c.rounds}, 1, maxRounds)
	if c.duration <= 0 {
		return measure.Options{}, fmt.Errorf("--duration %v: must be positive", c.duration)
	}
	has := func(name string) bool { return slices.Contains(chosen, name) }
	return measure.Options{
		Cost: has("cost"), Load: has("load"), Latency: has("latency"), Reload: has("reload"),
		Goroutines: goroutines, Rounds: c.rounds, Duration: c.duration,
	}, cmp.Or(measureErr, goroutinesErr, roundsErr)
}

// plan returns the jobs that the flags name, by workload, operation and size.
func (c *command) plan() (jobs []*job, err error) {
	ops, opErr := choose("op", c.ops, workload.Ops, text)
	kinds, kindErr := choose("workload", c.workloads, workload.Kinds, kindName)
	sizes, sizeErr := within("rules", c.sizes, workload.MinRules, workload.MaxRules)
	switch f, err := c.Flags(), cmp.Or(opErr, kindErr, sizeErr); {
	case err != nil:
		return nil, err
	case c.own.Policies != nil && !f.Changed("op"):
		return c.planOwn(workload.Ops)
	case c.own.Policies != nil:
		return c.planOwn(ops)
	case f.Changed("requests") || f.Changed("users") || f.Changed("missing-else"):
		return nil, errors.New("--requests, --users and --missing-else need --policy")
	}
	var j *job
	for _, kind := range kinds {
		specs := kind.Specs(sizes, ops)
		for _, spec := range specs {
			spec.Seed = c.seed
			label, rules := fmt.Sprintf("%s, %s", kind.Name, spec.Op), max(spec.Rules, leastRules)
			if j == nil || j.label != label || j.rules+rules > seriesRules {
				j = &job{label: label, loads: spec.Op == specs[0].Op}
				jobs = append(jobs, j)
			}
			j.series, j.rules = append(j.series, spec.Generate), j.rules+rules
		}
	}
	if len(jobs) == 0 {
		return nil, errors.New("nothing to measure: only fleet has subscribe-own; only dashboards has deliver, and it has no publish; " +
			"publish-retained and connect need home, sensors or vehicles; and can needs --policy and --requests")
	}
	return jobs, nil
}

func (c *command) planOwn(ops []workload.Op) (jobs []*job, err error) {
	reading, err := decide.ParseMissingElse(c.missingElse)
	if err != nil {
		return nil, fmt.Errorf("--missing-else: %w", err)
	}
	c.own.Opposite, c.own.Seed = reading == decide.Opposite, c.seed
	all, err := c.own.Read(ops)
	for i, w := range all {
		series := []func() *workload.Workload{func() *workload.Workload { return w }}
		jobs = append(jobs, &job{label: fmt.Sprintf("%s, %s", w.Name, w.Ring.Op), series: series, loads: i == 0})
	}
	return jobs, err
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
