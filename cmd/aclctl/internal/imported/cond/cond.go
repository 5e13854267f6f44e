// Package cond builds the conditions of imported rules.
package cond

import (
	"slices"

	"github.com/topicacl/topicacl/dsl"
)

// The two conditions that LoT has no words for. Neither is ever part of another.
var (
	Always = new(dsl.Cond)
	Never  = new(dsl.Cond)
)

// Constant returns Always or Never.
func Constant(holds bool) *dsl.Cond {
	if holds {
		return Always
	}
	return Never
}

// And holds if all the conditions do.
func And(conds ...*dsl.Cond) *dsl.Cond { return join(dsl.OpAnd, Always, Never, conds) }

// Or holds if one of the conditions does.
func Or(conds ...*dsl.Cond) *dsl.Cond { return join(dsl.OpOr, Never, Always, conds) }

func join(op dsl.Op, neutral, decisive *dsl.Cond, conds []*dsl.Cond) *dsl.Cond {
	if slices.Contains(conds, decisive) {
		return decisive
	}
	var args []*dsl.Cond
	for _, c := range conds {
		if c.Op == op {
			args = append(args, c.Args...)
		} else if c != neutral {
			args = append(args, c)
		}
	}
	switch len(args) {
	case 0:
		return neutral
	case 1:
		return args[0]
	}
	return &dsl.Cond{Op: op, Args: args}
}

// Not holds if c does not.
func Not(c *dsl.Cond) *dsl.Cond {
	if c == Always || c == Never {
		return Constant(c == Never)
	}
	return &dsl.Cond{Op: dsl.OpNot, Args: []*dsl.Cond{c}}
}

// Is holds if a name is the text.
func Is(name dsl.Part, text string) *dsl.Cond {
	return &dsl.Cond{Op: dsl.OpIs, Who: name.Who, Key: name.Key, Text: text}
}

// Matches holds if a regular expression matches one of the names.
func Matches(expr string, names ...dsl.Part) *dsl.Cond {
	tests := make([]*dsl.Cond, len(names))
	for i, name := range names {
		tests[i] = &dsl.Cond{Op: dsl.OpRegex, Who: name.Who, Key: name.Key, Text: expr}
	}
	return Or(tests...)
}

// Rule returns one that gives a verdict if c holds, and otherwise none. It is not for Never.
func Rule(priority int32, c *dsl.Cond, v dsl.Verdict) dsl.Rule {
	if c == Always {
		return dsl.Rule{Priority: priority, Else: v}
	}
	return dsl.Rule{Priority: priority, Branches: []dsl.Branch{{If: c, Then: v}}}
}
