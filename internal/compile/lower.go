package compile

import (
	"cmp"
	"fmt"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/limit"
)

// A lowerer appends rules as branching programs. It works from a rule's last test
// to its first, so that the targets of each are known, and then reverses them.
type lowerer struct {
	*Rules
	opts Options
	rule rule
	err  error

	compiled       map[string]expression // by source
	compiledWeight int
}

func (l *lowerer) lower(r *dsl.Rule) error {
	l.rule = rule{priority: r.Priority, scope: r.EffectiveScope()}
	l.begin(&l.rule, r.Name, r.Topic)

	otherwise, next := r.Else, guard.Abstain
	if otherwise == dsl.NoVerdict && l.opts.OppositeElse {
		otherwise = dsl.Allow + dsl.Deny - r.Branches[len(r.Branches)-1].Then
	}
	if l.shape(r, otherwise); otherwise != dsl.NoVerdict {
		next = l.give(verdict(otherwise))
	}
	for _, b := range slices.Backward(r.Branches) {
		next = l.cond(b.If, b.Then == dsl.Deny, l.give(verdict(b.Then)), next)
	}

	steps := l.steps[l.rule.stepsAt:]
	slices.Reverse(steps)
	reversed := func(n guard.Next) guard.Next {
		if n < 0 {
			return n
		}
		return guard.Next(len(steps)-1) - n
	}
	for i, s := range steps {
		steps[i].Then, steps[i].OrElse = reversed(s.Then), reversed(s.OrElse)
	}
	if l.err != nil {
		return l.err
	}
	return l.end(l.rule)
}

func verdict(v dsl.Verdict) rank.Verdict {
	if v == dsl.Allow {
		return rank.Allow
	}
	return rank.Deny
}

func (l *lowerer) give(v rank.Verdict) guard.Next {
	l.rule.gives[v] = true
	return guard.Gives(v)
}

// cond appends the tests of c and returns the first to run.
//
// An unknown address passes the address tests in c if unknownPasses. That starts true in
// a branch that denies, and each NOT turns it round. So the branch is taken exactly if
// three-valued logic makes its condition true or, for a DENY, unknown. A client from
// anywhere passes just the other address tests.
func (l *lowerer) cond(c *dsl.Cond, unknownPasses bool, then, orElse guard.Next) guard.Next {
	switch c.Op {
	case dsl.OpNot:
		return l.cond(c.Args[0], !unknownPasses, orElse, then)
	case dsl.OpAnd:
		for i := len(c.Args) - 1; i >= 0; i-- {
			then = l.cond(c.Args[i], unknownPasses, then, orElse)
		}
		return then
	case dsl.OpOr:
		for i := len(c.Args) - 1; i >= 0; i-- {
			orElse = l.cond(c.Args[i], unknownPasses, then, orElse)
		}
		return orElse
	}
	if c.Op == dsl.OpAddress {
		at, also := len(l.text), guard.Anywhere
		if unknownPasses {
			also = guard.Unknown
		}
		l.write(also)
		orElse = l.step(guard.InNetwork, 0, at, then, orElse)
	}
	at := len(l.text)
	return l.step(l.test(c), c.Level, at, then, orElse)
}

// step appends a step whose text runs from an offset to the end.
func (l *lowerer) step(op guard.Op, position int32, textAt int, then, orElse guard.Next) guard.Next {
	size := len(l.text) - textAt
	if size > limit.TopicBytes {
		l.err = fmt.Errorf("a test of this rule has more than %d bytes of text", limit.TopicBytes)
	}
	l.steps = append(l.steps, guard.Step{
		Op: op, Level: uint8(max(position-1, 0)), TextAt: uint32(textAt), TextLen: uint16(size), Then: then, OrElse: orElse,
	})
	return guard.Next(len(l.steps)-1) - guard.Next(l.rule.stepsAt)
}

// test appends the text of c's step, and returns its kind.
func (l *lowerer) test(c *dsl.Cond) guard.Op {
	at := len(l.text)
	if c.Who == dsl.Attribute || c.Op == dsl.OpEquals || c.Op == dsl.OpStartsWith {
		l.template(dsl.Part{Who: c.Who, Key: c.Key})
	}
	switch {
	case c.Op == dsl.OpAddress:
		l.write(guard.Network(c.Network()))
	case len(c.Parts) > 0:
		l.template(c.Parts...)
	default:
		l.write(c.Text)
	}

	switch c.Op {
	case dsl.OpIs, dsl.OpMatches:
		if c.Who == dsl.Attribute && c.Text == "" {
			return guard.Equals // No index can find a client by what it lacks.
		}
		return byWho(c.Who, guard.IsUser, guard.IsClient, guard.IsAttribute)
	case dsl.OpRegex:
		l.err = cmp.Or(l.err, l.compileRegex(c.Text))
		l.keepRegex(l.allText()[at:], l.compiled[c.Text])
		return byWho(c.Who, guard.UserMatches, guard.ClientMatches, guard.AttributeMatches)
	case dsl.OpHas:
		return guard.HasTag
	case dsl.OpInGroup:
		return guard.InGroup
	case dsl.OpPosition:
		return guard.LevelIs
	case dsl.OpEquals:
		return guard.Equals
	case dsl.OpStartsWith:
		return guard.StartsWith
	case dsl.OpInGroupAt:
		return guard.LevelInGroups
	case dsl.OpAddress:
		return guard.InNetwork
	case dsl.OpFilterIs:
		return guard.FilterIs
	case dsl.OpWildcard:
		if c.Level == 0 {
			return guard.HasWildcard
		}
		return guard.WildcardAt
	}
	l.err = fmt.Errorf("unknown kind of test %d", c.Op)
	return 0
}

func byWho(who dsl.Who, user, clientID, attribute guard.Op) guard.Op {
	return [...]guard.Op{dsl.User: user, dsl.ClientID: clientID, dsl.Attribute: attribute}[who]
}

func (l *lowerer) write(s string) { l.text = append(l.text, s...) }

func (l *lowerer) template(parts ...dsl.Part) {
	for _, part := range parts {
		switch part.Who {
		case dsl.User:
			l.write(guard.UserPlaceholder)
		case dsl.ClientID:
			l.write(guard.ClientPlaceholder)
		case dsl.Attribute:
			l.write(guard.Placeholder(part.Key))
		default:
			l.write(part.Text)
		}
	}
}

// compileRegex takes an expression that the parser has held to its limits.
func (l *lowerer) compileRegex(source string) error {
	// Past a limit the rule will be refused, so spare it the work.
	if _, done := l.compiled[source]; done || len(l.compiled) > limit.Regexes || l.compiledWeight > limit.PolicyBytes {
		return nil
	}
	tree, err := syntax.Parse(source, syntax.Perl)
	if err != nil {
		return err
	}
	program, err := syntax.Compile(tree.Simplify())
	if err != nil {
		return err
	}
	// Package regexp may keep two forms, and a class's ranges for each use of it.
	const perInstruction, perRune = 256, 16
	re := expression{instructions: len(program.Inst)}
	for _, inst := range program.Inst {
		re.weight += perInstruction + perRune*len(inst.Rune)
	}
	re.Regexp, err = regexp.Compile(strings.Clone(source)) // It cannot be given a tree.
	l.compiled[source] = re
	l.compiledWeight += re.weight
	return err
}
