package decide

import (
	"fmt"

	"github.com/topicacl/topicacl/internal/compile"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// A Decision is the answer to one request. The zero value denies. It refers to the
// policy that gave it, so do not store it for long.
type Decision struct {
	policy   *compile.Snapshot // may be nil if no rule explains it
	rank     rank.Rank
	reason   Reason
	coverage Coverage
}

var invalid = Decision{reason: ReasonInvalid}

// decision has no branch, which would wait for the last cache miss and be hard to
// predict. Reason tells the default from a rule.
func decision(policy *compile.Snapshot, r rank.Rank) Decision {
	return Decision{policy, r, ReasonRule, Coverage(r.Verdict()) * CoverageFull}
}

// Allowed reports whether the request may go ahead. A subscription is allowed only
// if its coverage is full.
func (d Decision) Allowed() bool { return d.coverage == CoverageFull }

// Reason says why the decision is what it is.
func (d Decision) Reason() Reason {
	if d.reason == ReasonRule && d.rank == rank.None {
		return ReasonDefault
	}
	return d.reason
}

// Coverage says how much of a filter the client may receive. For other requests it
// is full if they are allowed, and none if not.
func (d Decision) Coverage() Coverage { return d.coverage }

// Rule returns the name of the rule that decided, or "" if none did. For a filter
// with wildcards it is one rule that explains the answer; for a partial one, a rule
// that denies part of it if one was met.
//
// It does not allocate: the name is part of the policy's memory. Use
// [strings.Clone] to keep it past a reload.
func (d Decision) Rule() string {
	if d.policy == nil {
		return ""
	}
	return d.policy.RuleName(d.rank)
}

// String returns text like "allow (rule OwnTelemetry)" or "deny (default)".
func (d Decision) String() string {
	verdict := "deny"
	if d.Allowed() {
		verdict = "allow"
	}
	switch rule := d.Rule(); {
	case rule == "":
		return fmt.Sprintf("%s (%s)", verdict, d.Reason())
	case d.reason == ReasonRule:
		return fmt.Sprintf("%s (rule %s)", verdict, rule)
	default:
		return fmt.Sprintf("%s (%s, rule %s)", verdict, d.reason, rule)
	}
}

// A Reason says why a [Decision] is what it is.
type Reason uint8

// The reasons.
const (
	ReasonDefault Reason = iota // no rule gave a verdict
	ReasonRule                  // a rule decided
	ReasonInvalid               // the request is malformed
	ReasonPartial               // the filter's coverage is partial
)

// String returns "default", "rule", "invalid" or "partial".
func (r Reason) String() string { return nameOf(uint8(r), "default", "rule", "invalid", "partial") }

// Coverage says how many of a filter's topics a client may receive.
type Coverage uint8

// None and full are never wrong. Partial is also the answer when telling would take
// more than a fixed amount of work, and none for a filter that SubscribeFilter refuses. A broker that checks each delivery with
// [Client.Receive] may accept a partial subscription.
const (
	CoverageNone Coverage = iota
	CoveragePartial
	CoverageFull
)

// String returns "none", "partial" or "full".
func (c Coverage) String() string { return nameOf(uint8(c), "none", "partial", "full") }

func nameOf(n uint8, names ...string) string {
	if int(n) < len(names) {
		return names[n]
	}
	return "unknown"
}
