package lint_test

import (
	"flag"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/analysistest"
	"github.com/topicacl/topicacl/internal/analysis/lint"
	"github.com/topicacl/topicacl/internal/program/request"
)

var policies = flag.Uint64("policies", 32, "how many random policies to check by brute force")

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
			d := req.Ask(client)
			// For a filter, another scope's rule only explains the coverage.
			if d != last && (req.Op != request.Subscribe || slices.ContainsFunc(rules, func(r *dsl.Rule) bool {
				return r.Scope == dsl.SubscribeFilter && r.Name == d.Rule()
			})) {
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
		report := lint.Run(analysistest.Load(t, c.MissingElse, text), lint.Options{Strict: true})
		if c.Small {
			rules, doubts = rules+len(c.Rules), doubts+len(report.Doubts)
		}
		decided := deciders(t, c, c.Rules)
		for i, f := range report.Findings {
			counts[f.Check]++
			name, ok := f.Rule.Name, true
			switch f.Check {
			case lint.NeverDecides:
				if strings.Contains(f.Message, "never decides alone") {
					counts["repeat"]++
					ok = isRemovable(t, c, name)
					break
				}
				ok = !decided[verdictOf{name, true}] && !decided[verdictOf{name, false}] && (i > 1 || shadowedByOthers(t, c, f))
				if analysis.Refuses(f.Rule.Scope) {
					counts["idle refusal"]++
					ok = ok && isRemovable(t, c, name)
				}
			case lint.DeadVerdict:
				ok = !decided[verdictOf{name, strings.HasPrefix(f.Message, "the ALLOW")}]
			case lint.Tie:
				winner := c.Reference(c.Rules, *f.Example)
				ok = c.Reference(alone(f.Rule.Rule), *f.Example).Allowed && !winner.Allowed &&
					winner.Rule == f.Others[0].Name && f.Others[0].Priority == f.Rule.Priority
			case lint.OpenSys:
				winner := c.Reference(c.Rules, *f.Example)
				ok = winner.Allowed && winner.Rule == name && strings.HasPrefix(f.Example.Topic, "$SYS") &&
					len(f.Example.Tags)+len(f.Example.Groups)+len(f.Example.Attributes) == 0
			case lint.OpenAll:
				winner, connect := c.Reference(c.Rules, *f.Example), *f.Example
				connect.Op = dsl.Connect.String()
				ok = winner.Allowed && winner.Rule == name && f.Example.User == "" && (c.Reference(c.Rules, connect).Allowed ||
					!slices.ContainsFunc(c.Rules, func(r *dsl.Rule) bool { return r.Scope == dsl.Connect }))
			case lint.UntiedClientID:
				winner, connect := c.Reference(c.Rules, *f.Example), *f.Example
				connect.Op = dsl.Connect.String()
				ok = winner.Allowed && winner.Rule == name && (strings.Contains(f.Message, "no Connect rule") || c.Reference(c.Rules, connect).Allowed)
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
	for _, check := range []lint.Check{lint.NeverDecides, lint.DeadVerdict, lint.Tie, lint.OpenSys, lint.OpenAll, lint.ConstantCondition, lint.UntiedClientID, "idle refusal"} {
		assert.GreaterOrEqual(t, counts[check], 3, check)
	}
	assert.Less(t, doubts, rules/20)
}

// alone returns a policy that allows just where r gives ALLOW.
func alone(r *dsl.Rule) []*dsl.Rule {
	if !analysis.Refuses(r.Scope) {
		return []*dsl.Rule{r}
	}
	return append(analysistest.Grants(), r, &dsl.Rule{Name: "Rest", Priority: math.MaxInt32, Scope: r.Scope, Else: dsl.Deny})
}

// isRemovable reports whether every request is answered alike without a rule. No decision
// names an exemption, so this is how to see that one matters.
func isRemovable(t *testing.T, c *analysistest.Case, name string) bool {
	t.Helper()
	rest := slices.DeleteFunc(slices.Clone(c.Rules), func(r *dsl.Rule) bool { return r.Name == name })
	with, without := c.Engine(t, c.Rules), c.Engine(t, rest)
	for id, requests := range c.Requests(c.Rules) {
		a, b := with.Client(id), without.Client(id)
		if slices.ContainsFunc(requests, func(req request.Request) bool { return req.Ask(a).Coverage() != req.Ask(b).Coverage() }) {
			return false
		}
	}
	return true
}

// shadowedByOthers reports whether the rules that f names are enough.
func shadowedByOthers(t *testing.T, c *analysistest.Case, f lint.Finding) bool {
	t.Helper()
	rules := []*dsl.Rule{f.Rule.Rule}
	if analysis.Refuses(f.Rule.Scope) {
		if !strings.Contains(f.Message, "shadowed") {
			return true
		}
		rules = append(rules, analysistest.Grants()...)
	}
	for _, other := range f.Others {
		rules = append(rules, other.Rule)
	}
	decided := deciders(t, c, rules)
	return !decided[verdictOf{f.Rule.Name, true}] && !decided[verdictOf{f.Rule.Name, false}]
}

// isConstant puts a condition at the finding's place into a rule that denies if it
// can have the other value.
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
	var premises []*dsl.Cond
	not := func(cond *dsl.Cond) *dsl.Cond { return &dsl.Cond{Op: dsl.OpNot, Args: []*dsl.Cond{cond}} }
	afterOthers := strings.Contains(f.Message, "before it")
	for _, b := range f.Rule.Branches {
		wrong := find(b.If)
		if wrong == nil {
			if afterOthers {
				premises = append(premises, not(b.If))
			}
			continue
		}
		if strings.Contains(f.Message, "always true") {
			wrong = not(wrong)
		}
		for _, premise := range premises {
			wrong = &dsl.Cond{Op: dsl.OpAnd, Args: []*dsl.Cond{premise, wrong}}
		}
		probe := &dsl.Rule{Name: "Probe", Scope: f.Rule.Scope, Topic: f.Rule.Topic, Branches: []dsl.Branch{{If: wrong, Then: dsl.Deny}}}
		eng := c.Engine(t, append(analysistest.Grants(), probe))
		for id, requests := range c.Requests(c.Rules) {
			if !id.Address.IsValid() && strings.Contains(f.Rule.String(), "ADDRESS") && (afterOthers || strings.Contains(f.Message, "is known")) {
				continue
			}
			client := eng.Client(id)
			if slices.ContainsFunc(requests, func(req request.Request) bool { d := req.Ask(client); return d.Rule() == "Probe" && !d.Allowed() }) {
				return false
			}
		}
		return true
	}
	return false
}

// requireTiesFound checks the one search that lint narrows by an index.
func requireTiesFound(t *testing.T, c *analysistest.Case, report lint.Report) {
	t.Helper()
	byName := map[string]*dsl.Rule{}
	for _, r := range c.Rules {
		byName[r.Name] = r
	}
	whole := c.Engine(t, c.Rules)
	for _, r := range c.Rules[:2] {
		if slices.ContainsFunc(report.Findings, func(f lint.Finding) bool { return f.Check == lint.Tie && f.Rule.Name == r.Name }) ||
			slices.ContainsFunc(report.Doubts, func(d lint.Doubt) bool { return d.Check == lint.Tie && d.Rule.Name == r.Name }) {
			continue
		}
		single := c.Engine(t, alone(r))
		for id, requests := range c.Requests(c.Rules) {
			a, w := single.Client(id), whole.Client(id)
			for _, req := range requests {
				if !req.Ask(a).Allowed() {
					continue
				}
				d := req.Ask(w)
				if deny := byName[d.Rule()]; d.Coverage() == decide.CoverageNone && deny != nil && deny.Priority == r.Priority &&
					deny.EffectiveScope() == r.EffectiveScope() && (req.Op != request.Subscribe || r.Scope == dsl.SubscribeFilter) {
					require.Failf(t, "missed a tie", "%s, %+v, %+v\n%s", r.Name, id, req, analysistest.Text(c.Rules))
				}
			}
		}
	}
}
