package analysis

import (
	"iter"
	"slices"

	"github.com/topicacl/topicacl/dsl"
)

// Tests yields the conditions of a rule that have no operands.
func (r *Rule) Tests() iter.Seq[*dsl.Cond] {
	return func(yield func(*dsl.Cond) bool) {
		var stops func(*dsl.Cond) bool
		stops = func(c *dsl.Cond) bool {
			if len(c.Args) == 0 {
				return !yield(c)
			}
			return slices.ContainsFunc(c.Args, stops)
		}
		for _, b := range r.Branches {
			if stops(b.If) {
				return
			}
		}
	}
}

// CanGive reports whether v is one of the rule's verdicts.
func (r *Rule) CanGive(v dsl.Verdict) bool { return r.Otherwise == v || r.HasBranch(v) }
