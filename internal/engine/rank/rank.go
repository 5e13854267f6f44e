// Package rank is the whole of precedence: of the verdicts that apply to a
// request, the one with the lowest rank decides.
package rank

// A Rank is a verdict's place among all the verdicts of a policy, which are
// ordered by priority, then DENY first, then by the name of their rule. Its
// lowest bit is the verdict, so a decision needs no further look-up.
type Rank uint32

// None is the rank of no verdict. It is worse than any other, and it denies.
const None Rank = 1<<31 - 2

// A Verdict is Deny or Allow.
type Verdict uint8

// The verdicts, in the order that breaks a tie.
const (
	Deny Verdict = iota
	Allow
)

// Opposite returns the other verdict.
func (v Verdict) Opposite() Verdict { return v ^ 1 }

// New returns the rank of the verdict v at a place in the order.
func New(place int, v Verdict) Rank { return Rank(place)<<1 | Rank(v) }

// Place returns the place that r was made with.
func (r Rank) Place() int { return int(r >> 1) }

// Verdict returns the verdict that r was made with.
func (r Rank) Verdict() Verdict { return Verdict(r & 1) }

// A Pair holds the best rank that something can give for each verdict.
type Pair [2]Rank

// NoPair is the pair of something that gives no verdict.
func NoPair() Pair { return Pair{None, None} }

// Best returns the better of the two ranks.
func (p Pair) Best() Rank { return min(p[Deny], p[Allow]) }

// Merge returns the better rank of p and q for each verdict.
func (p Pair) Merge(q Pair) Pair { return Pair{min(p[Deny], q[Deny]), min(p[Allow], q[Allow])} }
