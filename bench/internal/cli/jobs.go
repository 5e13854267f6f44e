package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/internal/workload"
)

// A job is a series of policies that are in memory together and take turns: the sizes of
// one workload in one scope, or a user's own policy.
type job struct {
	label      string
	series     []policy
	rules      int // of the series, as they count towards seriesRules
	contenders []measure.Contender
	options    measure.Options
}

// A policy is a workload that has not been made yet.
type policy struct {
	obtain func() (*workload.Workload, error)
	place  int // of its result in the report
}

// A series needs little more memory than the largest policy alone, since it ends before
// its rules pass seriesRules. A small policy counts as leastRules, for its requests.
const seriesRules, leastRules = workload.MaxRules * 5 / 4, 50_000

// template returns a job that lacks only its policies, and the chosen operations.
func (c *command) template() (job, []workload.Op, error) {
	contenders, contenderErr := choose("contender", c.contenders, c.field, contenderName)
	ops, opErr := choose("op", c.ops, workload.Ops, text)
	chosen, measureErr := choose("measure", c.measures, measures, text)
	goroutines, goroutinesErr := within("goroutines", c.goroutines, 1, maxGoroutines)
	_, roundsErr := within("rounds", []int{c.rounds}, 1, maxRounds)
	if err := cmp.Or(contenderErr, opErr, measureErr, goroutinesErr, roundsErr); err != nil {
		return job{}, nil, err
	}
	if c.duration <= 0 {
		return job{}, nil, fmt.Errorf("--duration %v: must be positive", c.duration)
	}
	has := func(name string) bool { return slices.Contains(chosen, name) }
	return job{contenders: contenders, options: measure.Options{
		Cost: has("cost"), Load: has("load"), Latency: has("latency"), Reload: has("reload"),
		Goroutines: goroutines, Rounds: c.rounds, Duration: c.duration,
	}}, ops, nil
}

// plan returns the jobs for the generated policies that the flags name. Their
// results are reported by workload, size and operation.
func (c *command) plan() (jobs []*job, err error) {
	template, ops, templateErr := c.template()
	kinds, kindErr := choose("workload", c.workloads, workload.Kinds, kindName)
	sizes, sizeErr := within("rules", c.sizes, workload.MinRules, workload.MaxRules)
	if err := cmp.Or(templateErr, kindErr, sizeErr); err != nil {
		return nil, err
	}
	place := 0
	for _, kind := range kinds {
		filling, specs := map[workload.Op]*job{}, kind.Specs(sizes, ops)
		for _, spec := range specs {
			spec.Seed = c.seed
			op, rules := spec.Ops[0], max(spec.Rules, leastRules)
			j := filling[op]
			if j == nil || j.rules+rules > seriesRules {
				next := template
				j, next.label = &next, fmt.Sprintf("%s, %s", kind.Name, op)
				// The policies of one size load alike, so one will do.
				j.options.Load = j.options.Load && op == specs[0].Ops[0]
				filling[op], jobs = j, append(jobs, j)
			}
			generate := func() (*workload.Workload, error) { return spec.Generate(), nil }
			j.series, j.rules = append(j.series, policy{generate, place}), j.rules+rules
			place++
		}
	}
	if len(jobs) == 0 {
		return nil, errors.New("nothing to measure: only fleet has subscribe-own; only dashboards has deliver, and it has no publish; " +
			"publish-retained and connect need home, sensors or vehicles; and can needs --policy and --requests")
	}
	return jobs, nil
}
