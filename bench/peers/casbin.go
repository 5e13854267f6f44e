package main

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/casbin/casbin/v2"
	"github.com/casbin/casbin/v2/effector"
	"github.com/casbin/casbin/v2/model"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/workload"
)

// casbinPeer is a Casbin enforcer with a line for each verdict of each rule,
// strongest first, and Go functions for the pattern and the condition.
var casbinPeer = measure.Contender{Name: "casbin", Prepare: prepareCasbin, TopicsOnly: true, Budget: measure.SlowBudget}

const casbinModel = `
[request_definition]
r = topic, request
[policy_definition]
p = pattern, rule, eft
[policy_effect]
e = priority(p.eft) || deny
[matchers]
m = matches(p.pattern, r.topic) && gives(p.rule, p.eft, r.request)
`

const casbinMaxRules = 100_000

var effects = map[dsl.Verdict]string{dsl.Allow: "allow", dsl.Deny: "deny"}

// firstMatch is Casbin's priority effect without its cost: the built-in one
// looks over all the lines after each line, which is quadratic.
type firstMatch struct{}

func (firstMatch) MergeEffects(_ string, all []effector.Effect, matches []float64, line, _ int) (effector.Effect, int, error) {
	if matches[line] == 0 {
		return effector.Indeterminate, -1, nil
	}
	return all[line], line, nil
}

type casbinIndex struct {
	enforcer *casbin.Enforcer
	clients  []client
}

func prepareCasbin(w *workload.Workload, rules []*dsl.Rule) (measure.Build, error) {
	if len(rules) > casbinMaxRules {
		return nil, measure.UnsupportedError("above 100,000 rules it is too slow to sample")
	}
	type line struct {
		rule    int
		verdict dsl.Verdict
	}
	var lines []line
	cs, compiled := newConditions(), make([]rule, len(rules))
	for i, r := range rules {
		var err error
		if compiled[i], err = cs.rule(r); err != nil {
			return nil, err
		}
		for verdict := range effects {
			if verdict == compiled[i].then || verdict == compiled[i].otherwise {
				lines = append(lines, line{i, verdict})
			}
		}
	}
	slices.SortStableFunc(lines, func(a, b line) int {
		return cmp.Or(cmp.Compare(rules[a.rule].Priority, rules[b.rule].Priority), cmp.Compare(a.verdict, b.verdict))
	})
	policy := make([][]string, len(lines))
	for i, l := range lines {
		policy[i] = []string{cmp.Or(rules[l.rule].Topic, "#"), strconv.Itoa(l.rule), effects[l.verdict]}
	}

	return func() (measure.Index, error) {
		e, err := newEnforcer(cs, compiled)
		if err != nil {
			return nil, err
		}
		_, err = e.AddPolicies(policy)
		return casbinIndex{e, cs.clients(w.Clients, strings.Clone)}, err
	}, nil
}

func newEnforcer(cs *conditions, compiled []rule) (*casbin.Enforcer, error) {
	m, err := model.NewModelFromString(casbinModel)
	if err != nil {
		return nil, err
	}
	e, err := casbin.NewEnforcer(m)
	if err != nil {
		return nil, err
	}
	e.SetEffector(firstMatch{})
	e.AddFunction("matches", func(args ...any) (any, error) {
		return matches(args[0].(string), args[1].(string)), nil
	})
	e.AddFunction("gives", func(args ...any) (any, error) {
		i, err := strconv.Atoi(args[0].(string))
		return effects[cs.verdict(&compiled[i], args[2].(*request))] == args[1].(string), err
	})
	return e, nil
}

// matches is MQTT's matching, for topics that do not start with $.
func matches(pattern, topic string) bool {
	for pattern != "#" {
		want, patternRest, patternGoesOn := strings.Cut(pattern, "/")
		level, topicRest, topicGoesOn := strings.Cut(topic, "/")
		switch {
		case want != "+" && want != level:
			return false
		case !patternGoesOn:
			return !topicGoesOn
		case !topicGoesOn:
			return patternRest == "#"
		}
		pattern, topic = patternRest, topicRest
	}
	return true
}

func (x casbinIndex) Bind(ring workload.Ring, _ []fuzz.Answer) (measure.Loop, error) {
	args := make([][]any, len(ring.Requests))
	for i, r := range ring.Requests {
		args[i] = []any{r.Topic, &request{&x.clients[r.Client], r.Topic, '/'}}
	}
	return func(lo, hi int) (allowed int) {
		for _, a := range args[lo:hi] {
			// An error denies, which the check of the answers would show.
			ok, err := x.enforcer.Enforce(a...)
			allowed += measure.Count(ok && err == nil)
		}
		return allowed
	}, nil
}
