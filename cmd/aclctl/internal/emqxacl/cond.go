package emqxacl

import (
	"slices"

	"github.com/topicacl/topicacl/dsl"
)

// The two conditions that LoT has no words for. They are never part of another.
var always, never = new(dsl.Cond), new(dsl.Cond)

func constant(holds bool) *dsl.Cond {
	if holds {
		return always
	}
	return never
}

func and(conds ...*dsl.Cond) *dsl.Cond { return join(dsl.OpAnd, always, never, conds) }
func or(conds ...*dsl.Cond) *dsl.Cond  { return join(dsl.OpOr, never, always, conds) }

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

func not(c *dsl.Cond) *dsl.Cond {
	if c == always || c == never {
		return constant(c == never)
	}
	return &dsl.Cond{Op: dsl.OpNot, Args: []*dsl.Cond{c}}
}

func is(name dsl.Part, text string) *dsl.Cond {
	return &dsl.Cond{Op: dsl.OpIs, Who: name.Who, Key: name.Key, Text: text}
}

func matches(name dsl.Part, expr string) *dsl.Cond {
	return &dsl.Cond{Op: dsl.OpRegex, Who: name.Who, Key: name.Key, Text: expr}
}

func anyMatches(names []dsl.Part, expr string) *dsl.Cond {
	tests := make([]*dsl.Cond, len(names))
	for i, name := range names {
		tests[i] = matches(name, expr)
	}
	return or(tests...)
}

// onlyName returns the one user name or client id that can pass c, or "" if that is not plain to see.
func onlyName(c *dsl.Cond, subject dsl.Who) string {
	tests := []*dsl.Cond{c}
	if c.Op == dsl.OpAnd {
		tests = c.Args
	}
	for _, test := range tests {
		if test.Op == dsl.OpIs && test.Who == subject {
			return test.Text
		}
	}
	return ""
}
