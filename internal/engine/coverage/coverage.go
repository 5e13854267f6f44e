// Package coverage works out which verdicts the topics of a filter get, and whether
// SubscribeFilter refuses it.
//
// A filter has endlessly many topics, but few need asking about. Call a topic
// generic if it has, wherever a wildcard allows, a level that no rule mentions.
// It matches only the patterns that all of its kind match. So if some topic of the
// filter is decided by a rule, then so is the generic topic of the same length that
// the filter shares with that rule's pattern; and if one is decided by no rule, so
// is the filter's own generic topic. It is enough to probe those, for each length
// and each overlapping pattern that may give this client the verdict not yet seen.
//
// A TOPIC POSITION test mentions a level too. Whenever a probe meets one on a
// generic level, the probe is repeated with each text that would pass: the client's
// names filled in, or one of its groups.
//
// Probes are ordinary lookups, with "+" as the generic level: no label or passing
// name holds one.
//
// The ranks in an answer follow from the rules alone, and not from their layers or from
// the order of a walk. So a changed policy names the rule that a fresh load of it would.
package coverage

import (
	"sync/atomic"

	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/trie"
	"github.com/topicacl/topicacl/internal/limit"
)

// An Answer says which verdicts a filter's topics get. It has no array, and so stays in registers.
type Answer struct {
	Denied, Allowed Verdict
	// Cut says that the work limit was reached, so a verdict may have been missed.
	Cut bool
}

// A Verdict is what is known of one of the two.
type Verdict struct {
	Seen bool
	// Rank explains it, or is rank.None. Where all topics get the floor's verdict, that is the floor.
	// Otherwise the verdict of the filter's shortest generic topic has the best rank of those topics.
	// Unless that is a rule's DENY, the other verdict has the best that decides any topic, as far as
	// limit.ExplainWork can tell.
	Rank rank.Rank
}

// OutOfWork counts the answers that a work limit may have changed. The fuzzers excuse no others.
var OutOfWork atomic.Uint64

// Mixed reports whether the topics may get both verdicts.
func (a Answer) Mixed() bool { return a.Cut || a.Denied.Seen && a.Allowed.Seen }

func (a *Answer) of(v rank.Verdict) *Verdict {
	if v == rank.Allow {
		return &a.Allowed
	}
	return &a.Denied
}

var unseen = Verdict{Rank: rank.None}

// only returns the answer that all topics get the verdict of r.
func only(r rank.Rank) Answer {
	if r.Verdict() == rank.Allow {
		return Answer{Denied: unseen, Allowed: Verdict{true, r}}
	}
	return Answer{Denied: Verdict{true, r}, Allowed: unseen}
}

// Of returns the answer for a split filter. It does not allocate.
func Of(rules index.Rules, e *guard.Eval, filter *guard.Topic) Answer {
	found := floorOf(rules, e, filter)
	floor, doubted := found.Best, filter.Doubt != 0
	// Without a "+", the lookup has met every pattern that overlaps the filter.
	if !filter.HasPlus() && !doubted && (!filter.Open || !rules.Beats(found.Deeper, floor)) {
		return only(floor)
	}

	// Usually nothing stronger than the floor says the opposite anywhere in the
	// filter, and there is no need to probe.
	search := trie.Search{Verdict: floor.Verdict().Opposite(), Limit: floor, Budget: limit.SubscribeWork - found.Work}
	uniform := rivals(rules, e, filter, &search, func(*index.Layer, string) bool { return false })
	if !uniform {
		answer := only(floor)
		if answer.Cut = search.Budget < 0; answer.Cut {
			OutOfWork.Add(1)
		} else {
			answer = probeNearby(rules, e, filter, floor, search.Budget)
		}
		if answer.Mixed() || !answer.of(floor.Verdict()).Seen {
			return answer
		}
	}
	if floor == rank.None && doubted { // The ELSE of a position test may say more than the default.
		filter.Cautious = false
		if r := rules.Lookup(e, filter, rank.None).Best; r.Verdict() == rank.Deny {
			return only(r)
		}
	}
	return only(floor)
}

// Examples returns the answer for a split filter, with a topic for each verdict
// seen. A level "+" in a topic stands for any text that no rule mentions.
func Examples(rules index.Rules, e *guard.Eval, filter *guard.Topic) (Answer, [2]string) {
	floor := floorOf(rules, e, filter).Best
	var examples [2]string
	p := prober{rules: rules, room: make([]byte, limit.TopicBytes), examples: &examples}
	return p.run(e, filter, floor, limit.SubscribeWork), examples
}

// floorOf finds the best rank that applies to every topic of the filter. No
// worse one decides any of them.
func floorOf(rules index.Rules, e *guard.Eval, filter *guard.Topic) index.Found {
	filter.Cautious = true
	return rules.Lookup(e, filter, rank.None)
}

// probeNearby probes in a small buffer. It and probeAnywhere are kept out of line
// so that only the decisions which need a buffer have it on their stack.
//
//go:noinline
func probeNearby(rules index.Rules, e *guard.Eval, filter *guard.Topic, floor rank.Rank, budget int) Answer {
	var room [512]byte
	p := prober{rules: rules, room: room[:]}
	if answer := p.run(e, filter, floor, budget); !p.cramped {
		return answer
	}
	return probeAnywhere(rules, e, filter, floor, p.search.Budget+p.withheld)
}

//go:noinline
func probeAnywhere(rules index.Rules, e *guard.Eval, filter *guard.Topic, floor rank.Rank, budget int) Answer {
	var room [limit.TopicBytes]byte
	p := prober{rules: rules, room: room[:]}
	return p.run(e, filter, floor, budget)
}
