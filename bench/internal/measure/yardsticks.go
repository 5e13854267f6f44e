package measure

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/topicacl/topicacl/bench/internal/oracle"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/workload"
)

// SlowBudget is the [Contender.Budget] of those that look at every rule.
const SlowBudget = 200 * time.Millisecond

// Reference is the naive evaluator over all the rules.
var Reference = Contender{
	Name:   ReferenceName,
	Budget: SlowBudget,
	Prepare: func(w *workload.Workload, rules []*dsl.Rule) (Build, error) {
		return func() (Index, error) { return reference{fuzz.NewReference(rules, w.Opposite), w}, nil }, nil
	},
}

type reference struct {
	ref *fuzz.Reference
	w   *workload.Workload
}

func (r reference) Bind(ring workload.Ring, _ []fuzz.Answer) (Loop, error) {
	if ring.Op.TakesFilter() && r.w.Unbounded {
		return nil, UnsupportedError("it has no work limit, so one filter could take hours")
	}
	return func(lo, hi int) (allowed int) {
		for _, req := range ring.Requests[lo:hi] {
			allowed += Count(oracle.Ask(r.ref, ring.Op, r.w.Clients[req.Client], req.Topic).Allowed)
		}
		return allowed
	}, nil
}

// Floor is one lookup of a whole topic in a Go map with a key for each rule. It
// knows no wildcard, client or invalid topic.
var Floor = Contender{
	Name:      FloorName,
	Unchecked: true,
	Prepare: func(_ *workload.Workload, rules []*dsl.Rule) (Build, error) {
		return func() (Index, error) { return floor(rules), nil }, nil
	},
}

type floor []*dsl.Rule

// Bind takes as a rule's key the first topic that the rule decides, and asks
// for that key in place of every later one. So the map hits where a rule does,
// and is no larger than the policy however many topics the ring has.
func (f floor) Bind(ring workload.Ring, want []fuzz.Answer) (Loop, error) {
	if ring.Op.TakesFilter() || ring.Op == workload.Can || ring.Op == workload.Connect {
		return nil, UnsupportedError("it is a floor for single topics only")
	}
	requests := slices.Clone(ring.Requests)
	keys := map[string]string{}
	for i, a := range want {
		if key, ok := keys[a.Rule]; ok {
			requests[i].Topic = key
		} else if a.Rule != "" {
			keys[a.Rule] = requests[i].Topic
		}
	}
	workload.Pack(requests)

	table := make(map[string]bool, len(f))
	for _, r := range f {
		table[strings.Clone(cmp.Or(keys[r.Name], r.Topic))] = true
	}
	return func(lo, hi int) (found int) {
		for _, r := range requests[lo:hi] {
			found += Count(table[r.Topic])
		}
		return found
	}, nil
}
