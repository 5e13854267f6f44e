package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/dsl"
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
func (s selection) template(o offer) (job, []workload.Op, error) {
	contenders, contenderErr := choose("contender", s.contenders, o.field, contenderName)
	ops, opErr := choose("op", s.ops, workload.Ops, text)
	chosen, measureErr := choose("measure", s.measures, o.measures, text)
	goroutines, goroutinesErr := within("goroutines", s.goroutines, 1, maxGoroutines)
	_, roundsErr := within("rounds", []int{s.rounds}, 1, maxRounds)
	if err := cmp.Or(contenderErr, opErr, measureErr, goroutinesErr, roundsErr); err != nil {
		return job{}, nil, err
	}
	if s.duration <= 0 {
		return job{}, nil, fmt.Errorf("--duration %v: must be positive", s.duration)
	}
	if slices.Contains(s.measures, "match") && !slices.Contains(ops, workload.Publish) && !slices.Contains(ops, workload.Receive) {
		return job{}, nil, errors.New("--measure match needs topics: give --op publish or receive")
	}
	has := func(name string) bool { return slices.Contains(chosen, name) }
	return job{contenders: contenders, options: measure.Options{
		Cost: has("cost"), Load: has("load"), Latency: has("latency"), Reload: has("reload"), Match: has("match"),
		Goroutines: goroutines, Rounds: s.rounds, Duration: s.duration, Finalists: s.finalists,
	}}, ops, nil
}

// plan returns the jobs for the generated policies that the selections name. Their
// results are reported by selection, workload, size and scope.
func plan(o offer, selections ...selection) (jobs []*job, err error) {
	place := 0
	for _, s := range selections {
		template, ops, templateErr := s.template(o)
		kinds, kindErr := choose("workload", s.workloads, workload.Kinds, kindName)
		sizes, sizeErr := within("rules", s.sizes, workload.MinRules, workload.MaxRules)
		if err := cmp.Or(templateErr, kindErr, sizeErr); err != nil {
			return nil, err
		}
		for _, kind := range kinds {
			filling := map[dsl.Scope]*job{}
			for _, spec := range kind.Specs(sizes, ops) {
				spec.Seed, spec.Ring = s.seed, s.ring
				scope, rules := spec.Ops[0].Scope(), max(spec.Rules, leastRules)
				j := filling[scope]
				if j == nil || j.rules+rules > seriesRules {
					next := template
					j, next.label = &next, fmt.Sprintf("%s, %s", kind.Name, scope)
					// A size's Publish and Subscribe policies load and match alike, so one will do.
					if scope != ops[0].Scope() {
						j.options.Load, j.options.Match = false, false
					}
					filling[scope], jobs = j, append(jobs, j)
				}
				generate := func() (*workload.Workload, error) { return spec.Generate(), nil }
				j.series, j.rules = append(j.series, policy{generate, place}), j.rules+rules
				place++
			}
		}
	}
	if len(jobs) == 0 {
		return nil, errors.New("nothing to measure: only fleet has subscribe-own, publish-retained needs --policy, and can needs --requests too")
	}
	return jobs, nil
}
