package dsl

import "iter"

// Tests yields the tests in the rule's conditions, without the ANDs, ORs and NOTs between them.
// With each comes the verdict that passing it leads towards: that of its branch, or the
// opposite under an odd number of NOTs.
func (r *Rule) Tests() iter.Seq2[*Cond, Verdict] {
	return func(yield func(*Cond, Verdict) bool) {
		for _, b := range r.Branches {
			if !b.If.tests(b.Then, yield) {
				return
			}
		}
	}
}

func (c *Cond) tests(towards Verdict, yield func(*Cond, Verdict) bool) bool {
	if len(c.Args) == 0 {
		return yield(c, towards)
	}
	if c.Op == OpNot {
		towards = Allow + Deny - towards
	}
	for _, arg := range c.Args {
		if !arg.tests(towards, yield) {
			return false
		}
	}
	return true
}
