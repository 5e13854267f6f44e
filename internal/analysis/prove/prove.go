// Package prove shows that a policy allows nothing that some other rules, the invariants, deny.
//
// Whatever a policy allows, one of its ALLOW outcomes decides. So it is enough to take each of those
// in turn, and search for a request that it decides and the invariant denies, by a client whom the
// Connect rules admit. Only the solver's refutation of every such search is a proof, and only a
// request that the engines have borne out is a counterexample.
package prove

import (
	"errors"
	"fmt"
	"slices"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/files/located"
	"github.com/topicacl/topicacl/internal/limit"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A Result is what came of one invariant.
type Result struct {
	Invariant *analysis.Rule
	// Answer is None for a proof and Found for a counterexample. Any other leaves it open.
	Answer  logic.Answer
	Request request.Request // the counterexample, with all of its client's traits
	// Rule allows the counterexample, or is the one that left the question open. It is nil where
	// a client is admitted for lack of Connect rules, or the invariant itself is in doubt.
	Rule *analysis.Rule
	Note string // what else a reader must know, or ""
}

// Options say what to prove.
type Options struct {
	// Listed confines the proof to clients that have the traits of their user in the policy's
	// users and no others. Those with any other name have none.
	Listed bool
	Work   int // in place of the default reserve, if not 0
}

const (
	defaultWork = 500_000_000
	// maxSearches bounds those for one invariant, since each brings an allowance of work.
	maxSearches = 5_000_000
)

// Run returns a result for each rule of invariants, in order. Those were loaded with the
// default reading of a missing ELSE. It is an error if one can allow, or can deny nothing.
func Run(p, invariants *analysis.Policy, opts Options) ([]Result, error) {
	switch {
	case len(invariants.Rules) == 0:
		return nil, fmt.Errorf("%s: there is no invariant to prove", dsl.Position{File: invariants.Files.Policies[0].Name})
	case opts.Listed && p.Users == nil:
		return nil, errors.New("there are no users to confine the proof to")
	case opts.Work == 0:
		opts.Work = defaultWork
	}
	t := logic.NewTable()
	t.ReadPrefixes, t.ReadLists = true, true
	pr := prover{table: t, model: analysis.NewModel(t, p), matcher: analysis.NewMatcher(p.Rules), searcher: analysis.NewSearcher(t, opts.Work)}
	denials, err := pr.denials(invariants)
	if err != nil {
		return nil, err
	}
	if t.Seal(); opts.Listed {
		pr.users = newUsers(t, p.Users)
	}
	results := make([]Result, len(denials))
	for i, denial := range denials {
		results[i] = (&attempt{prover: pr, denial: denial}).run()
	}
	return results, nil
}

type prover struct {
	table    *logic.Table
	model    *analysis.Model
	matcher  analysis.Matcher
	searcher *analysis.Searcher
	users    *users // or nil, for every possible client
}

// denials returns the claim that each invariant denies. Each is a policy by itself, so none hides another.
func (pr *prover) denials(invariants *analysis.Policy) (denials []analysis.Claim, err error) {
	var faults dsl.ErrorList
	for _, r := range invariants.Rules {
		refuse := func(why string) {
			faults = append(faults, located.Error(r.Source, r.NamePos, "invariant "+r.Name+" "+why))
		}
		if r.CanGive(dsl.Allow) {
			refuse("has an ALLOW, but may only deny; write the exception into its condition")
			continue
		}
		alone, err := analysis.New(decide.Abstain, &dsl.File{Source: r.Source, Rules: []*dsl.Rule{r.Rule}})
		if err != nil {
			return nil, err
		}
		m := analysis.NewModel(pr.table, alone)
		denial := analysis.Claim{Model: m, Outcome: m.Outcomes(alone.Rules[0])[0]}
		if pr.searcher.NextQuestion(); pr.searcher.Possible(denial.Outcome.Applies) == logic.None {
			refuse("can deny nothing, so it would always pass")
		}
		denials = append(denials, denial)
	}
	if faults != nil {
		return nil, faults[:min(len(faults), limit.Errors)]
	}
	return denials, nil
}

// An attempt is the work on one invariant.
type attempt struct {
	prover
	denial   analysis.Claim
	searches int
	admitted bool // some search has had to ask the Connect rules
}

func (a *attempt) run() Result {
	r := Result{Invariant: a.denial.Outcome.Rule, Answer: logic.None}
	for way := range a.ways {
		found := a.amongClients(way.claims, a.findAdmitted)
		if found.Answer == logic.Found && !a.borneOut(found.Request, way.rule) {
			found.Answer = logic.Opaque
		}
		if found.Answer == logic.Found {
			return Result{r.Invariant, logic.Found, found.Request, way.rule, a.caveat(found)}
		}
		if r.Answer == logic.None && found.Answer != logic.None {
			r.Answer, r.Rule = found.Answer, way.rule
		}
		if a.searches > maxSearches {
			return Result{Invariant: r.Invariant, Answer: logic.OutOfWork, Rule: way.rule}
		}
	}
	if r.Answer != logic.None {
		return r
	}
	alone := []analysis.Claim{a.denial}
	switch denies := a.find(analysis.Query{Claims: alone}).Answer; {
	case denies != logic.Found: // It may yet be one that would always pass.
		r.Answer = max(denies, logic.Opaque)
	case a.users != nil && a.amongClients(alone, a.find).Answer == logic.None:
		r.Note = "it denies nothing to these users, whatever the policy"
	case a.admitted:
		r.Note = "the proof relies on the Connect rules, so the broker must ask them"
	}
	return r
}

// A way is claims under which the policy lets through a request that the invariant denies.
type way struct {
	claims []analysis.Claim
	rule   *analysis.Rule // that allows it, or nil
}

// ways yields all there are.
func (a *attempt) ways(yield func(way) bool) {
	invariant := a.denial.Outcome.Rule
	scope, pattern := invariant.EffectiveScope(), invariant.Topic
	switch {
	case scope == dsl.Connect && !a.model.Has(scope):
		yield(way{claims: []analysis.Claim{a.denial}})
		return
	case !analysis.Refuses(scope):
		for _, grant := range a.allows(pattern, scope) {
			if !yield(way{[]analysis.Claim{grant, a.denial}, grant.Outcome.Rule}) {
				return
			}
		}
		return
	case scope == dsl.SubscribeFilter: // A filter gets through by any of its topics, even one outside the pattern.
		pattern = ""
	}
	grants := a.allows(pattern, analysis.Granting(scope)...)
	// The policy must not refuse it: either that scope has no verdict, or it exempts the request.
	for _, passed := range slices.Concat([]analysis.Claim{{Model: a.model}}, a.allows(pattern, scope)) {
		if a.find(analysis.Query{Claims: []analysis.Claim{a.denial, passed}}).Answer == logic.None {
			continue
		}
		for _, grant := range grants {
			if !yield(way{[]analysis.Claim{a.denial, passed, grant}, grant.Outcome.Rule}) {
				return
			}
		}
	}
}

// allows returns the ALLOW outcomes of some scopes that may share a topic with a pattern, the strongest first.
func (a *attempt) allows(pattern string, scopes ...dsl.Scope) (claims []analysis.Claim) {
	for _, scope := range scopes {
		for _, r := range a.matcher.Candidates(scope, pattern) {
			if o := a.model.Outcomes(r)[0]; o.Verdict == dsl.Allow {
				claims = append(claims, analysis.Claim{Model: a.model, Outcome: o})
			}
		}
	}
	slices.SortFunc(claims, func(x, y analysis.Claim) int { return analysis.Compare(x.Outcome, y.Outcome) })
	return claims
}

// borneOut asks the engines about a counterexample once more, as a broker would.
func (a *attempt) borneOut(req request.Request, allowing *analysis.Rule) bool {
	if a.users != nil {
		req = req.By(a.users.confine(req.Identity()))
	}
	_, verdict := a.denial.Model.Judge(req)
	return verdict == dsl.Deny && a.model.Client(req).Connect().Allowed() &&
		(allowing == nil || a.model.Ask(req).Coverage() != decide.CoverageNone)
}

func (a *attempt) caveat(found analysis.Result) string {
	switch req := found.Request; {
	case req.Op == dsl.Connect.String() && !a.model.Has(dsl.Connect):
		return "the policy has no Connect rule: a broker admits everyone, though aclctl check denies this"
	case !a.model.Ask(req).Allowed():
		return "the filter is allowed in part, which a broker that checks each delivery accepts"
	case found.NoAddress:
		return "the client's address is unknown"
	}
	return ""
}
