package inspect

import (
	"errors"
	"fmt"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/analysis/prove"
)

// Clients says whom a proof is about, among those that the Connect rules admit.
type Clients uint8

const (
	// AnyClient has any names, address, tags, groups and attributes.
	AnyClient Clients = iota
	// ListedTraits is a client with just the tags, groups and attributes that the policy's users give
	// its name, and none if they do not list it. Use it only if the broker gives clients none itself.
	ListedTraits
)

// A Result is what came of one invariant. If it is not proved and has no counterexample, the
// question is open.
type Result struct {
	Invariant      Rule
	Proved         bool
	Counterexample *Request // which the engine has confirmed, or nil
	Rule           Rule     // that allows the counterexample or left the question open, if there is one
	Note           string   // what else a reader must know, or ""
}

// Prove shows that the policy allows nothing that the invariants deny. Those are a file of rules that
// only deny, each taken by itself.
//
// The error is nil only if all are proved. There is a result for each, unless the file is refused,
// as it is if an invariant can allow, or can deny nothing.
func (p *Policy) Prove(invariants decide.File, clients Clients) (results []Result, err error) {
	rules, err := analysis.Load(decide.Abstain, invariants)
	if err != nil {
		return nil, err
	}
	proofs, err := prove.Run(p.loaded, rules, prove.Options{Listed: clients == ListedTraits})
	failures := []error{err}
	for _, r := range proofs {
		result := Result{Invariant: ruleOf(r.Invariant), Proved: r.Answer == logic.None, Rule: ruleOf(r.Rule), Note: r.Note}
		switch {
		case r.Answer == logic.Found:
			req, by := requestOf(r.Request), "a policy without Connect rules"
			if result.Counterexample = &req; r.Rule != nil {
				by = "rule " + r.Rule.Name
			}
			failures = append(failures, fmt.Errorf("invariant %s is violated: %s allows %s", r.Invariant.Name, by, req))
		case !result.Proved:
			failures = append(failures, fmt.Errorf("cannot tell whether invariant %s holds: %s", r.Invariant.Name, r.Answer.Reason()))
		}
		results = append(results, result)
	}
	return results, errors.Join(failures...)
}
