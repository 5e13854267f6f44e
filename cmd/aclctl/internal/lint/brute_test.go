package lint_test

import (
	"flag"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/analysis/analysistest"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/lint"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
)

var policies = flag.Uint64("policies", 40, "how many random policies to check by brute force")

type verdictOf struct {
	rule    string
	allowed bool
}

// deciders returns the verdicts that decide some request.
func deciders(t *testing.T, c *analysistest.Case, rules []*dsl.Rule) map[verdictOf]bool {
	t.Helper()
	eng, seen := c.Engine(t, rules), map[verdictOf]bool{}
	for id, requests := range c.Requests(rules) {
		client, last := eng.Client(id), decide.Decision{}
		for _, req := range requests {
			if d := req.Ask(client); d != last {
				seen[verdictOf{d.Rule(), d.Allowed()}], last = true, d
			}
		}
	}
	return seen
}

// TestAgainstBruteForce looks for a request that disproves a finding, and confirms the
// examples on the reference evaluator. A rule without a finding needs no check of its
// own: lint passes it only with a request that the engine lets it decide.
func TestAgainstBruteForce(t *testing.T) {
	counts := map[lint.Check]int{}
	rules, doubts := 0, 0
	for seed := range *policies {
		c := analysistest.NewCase(seed)
		text := analysistest.Text(c.Rules)
		report := lint.Run(analysistest.Load(t, c.MissingElse, text), lint.Options{})
		if c.Small {
			rules, doubts = rules+len(c.Rules), doubts+len(report.Doubts)
		}
		decided := deciders(t, c, c.Rules)
		for i, f := range report.Findings {
			counts[f.Check]++
			name, ok := f.Rule.Name, true
			switch f.Check {
			case lint.NeverDecides:
				ok = !decided[verdictOf{name, true}] && !decided[verdictOf{name, false}] && (i > 1 || shadowedByOthers(t, c, f))
			case lint.DeadVerdict:
				ok = !decided[verdictOf{name, strings.HasPrefix(f.Message, "the ALLOW")}]
			case lint.Tie:
				winner := c.Reference(c.Rules, *f.Example)
				ok = c.Reference([]*dsl.Rule{f.Rule.Rule}, *f.Example).Allowed && !winner.Allowed &&
					winner.Rule == f.Others[0].Name && f.Others[0].Priority == f.Rule.Priority
			case lint.OpenSys:
				winner := c.Reference(c.Rules, *f.Example)
				ok = winner.Allowed && winner.Rule == name && strings.HasPrefix(f.Example.Topic, "$SYS") &&
					len(f.Example.Tags)+len(f.Example.Groups) == 0
			case lint.ConstantCondition:
				ok = i > 3 || isConstant(t, c, f)
			}
			require.True(t, ok, "seed %d: %s\n%s", seed, f.Message, text)
		}
		if c.Small {
			requireTiesFound(t, c, report)
		}
	}
	t.Log(counts, "doubts:", doubts, "in small rules:", rules)
	for _, check := range []lint.Check{lint.NeverDecides, lint.DeadVerdict, lint.Tie, lint.OpenSys, lint.ConstantCondition} {
		assert.GreaterOrEqual(t, counts[check], 3, check)
	}
	assert.Less(t, doubts, rules/20)
}

// shadowedByOthers reports whether the rules that f names are enough.
func shadowedByOthers(t *testing.T, c *analysistest.Case, f lint.Finding) bool {
	t.Helper()
	rules := []*dsl.Rule{f.Rule.Rule}
	for _, other := range f.Others {
		rules = append(rules, other.Rule)
	}
	decided := deciders(t, c, rules)
	return !decided[verdictOf{f.Rule.Name, true}] && !decided[verdictOf{f.Rule.Name, false}]
}

// isConstant puts a condition at the finding's place into a rule that allows if it
// holds and denies if not.
func isConstant(t *testing.T, c *analysistest.Case, f lint.Finding) bool {
	t.Helper()
	var find func(*dsl.Cond) *dsl.Cond
	find = func(cond *dsl.Cond) *dsl.Cond {
		text := []rune(cond.String())
		if cond.Pos == f.Pos && (len(text) > 80 && strings.Contains(f.Message, "...") ||
			strings.HasPrefix(f.Message, "the condition "+string(text)+" is always")) {
			return cond
		}
		for _, arg := range cond.Args {
			if found := find(arg); found != nil {
				return found
			}
		}
		return nil
	}
	if !c.Small || strings.Contains(f.Message, "...") {
		return true // the message may not hold the condition's text
	}
	value := strings.Contains(f.Message, "always true")
	expected, wrong := dsl.Deny, verdictOf{"Probe", !value}
	if value {
		expected = dsl.Allow
	}
	probe := dsl.Rule{Name: "Probe", Scope: f.Rule.Scope, Topic: f.Rule.Topic, Else: dsl.Deny}
	for _, b := range f.Rule.Branches {
		if cond := find(b.If); cond != nil {
			probe.Branches = append(probe.Branches, dsl.Branch{If: cond, Then: dsl.Allow})
			return !deciders(t, c, []*dsl.Rule{&probe})[wrong]
		}
		if strings.Contains(f.Message, "before it") {
			probe.Branches = append(probe.Branches, dsl.Branch{If: b.If, Then: expected})
		}
	}
	return false
}

// requireTiesFound checks the one search that lint narrows by an index.
func requireTiesFound(t *testing.T, c *analysistest.Case, report lint.Report) {
	t.Helper()
	priorities := map[string]int32{}
	for _, r := range c.Rules {
		priorities[r.Name] = r.Priority
	}
	whole := c.Engine(t, c.Rules)
	for _, r := range c.Rules[:2] {
		if slices.ContainsFunc(report.Findings, func(f lint.Finding) bool { return f.Check == lint.Tie && f.Rule.Name == r.Name }) ||
			slices.ContainsFunc(report.Doubts, func(d lint.Doubt) bool { return d.Check == lint.Tie && d.Rule.Name == r.Name }) {
			continue
		}
		alone := c.Engine(t, []*dsl.Rule{r})
		for id, requests := range c.Requests(c.Rules) {
			a, w := alone.Client(id), whole.Client(id)
			for _, req := range requests {
				if !req.Ask(a).Allowed() {
					continue
				}
				if d := req.Ask(w); !d.Allowed() && priorities[d.Rule()] == r.Priority {
					require.Failf(t, "missed a tie", "%s, %+v, %+v\n%s", r.Name, id, req, analysistest.Text(c.Rules))
				}
			}
		}
	}
}
