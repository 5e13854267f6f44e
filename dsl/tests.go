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
	if c == nil {
		return true
	}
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

// Names returns the client's names that a test reads, in the order of its text. Tags and
// groups are not names.
func (c *Cond) Names() (names []Part) {
	if c.Who != 0 && c.Op != OpHas && c.Op != OpInGroup && c.Op != OpInGroupAt {
		names = append(names, Part{Who: c.Who, Key: c.Key})
	}
	for _, part := range c.Parts {
		if part.Who != 0 {
			names = append(names, part)
		}
	}
	return names
}
