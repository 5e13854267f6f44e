package compile

import (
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
	if r.Scope >= dsl.PublishRetained {
		return fmt.Errorf("the engine does not support %s yet", r.Scope)
	}

	next := guard.Abstain
	if r.Else != dsl.NoVerdict {
		next = l.give(verdict(r.Else))
	} else if l.opts.OppositeElse {
		next = l.give(verdict(r.Branches[len(r.Branches)-1].Then).Opposite())
	}
	for _, b := range slices.Backward(r.Branches) {
		next = l.cond(b.If, l.give(verdict(b.Then)), next)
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
func (l *lowerer) cond(c *dsl.Cond, then, orElse guard.Next) guard.Next {
	switch c.Op {
	case dsl.OpNot:
		return l.cond(c.Args[0], orElse, then)
	case dsl.OpAnd:
		for i := len(c.Args) - 1; i >= 0; i-- {
			then = l.cond(c.Args[i], then, orElse)
		}
		return then
	case dsl.OpOr:
		for i := len(c.Args) - 1; i >= 0; i-- {
			orElse = l.cond(c.Args[i], then, orElse)
		}
		return orElse
	}
	step := l.test(c)
	step.Then, step.OrElse = then, orElse
	l.steps = append(l.steps, step)
	return guard.Next(len(l.steps)-1) - guard.Next(l.rule.stepsAt)
}

func (l *lowerer) test(c *dsl.Cond) guard.Step {
	step := guard.Step{TextAt: uint32(len(l.text))}
	if c.Op > dsl.OpPosition || c.Who == dsl.Attribute || slices.ContainsFunc(c.Parts, func(p dsl.Part) bool { return p.Who == dsl.Attribute }) {
		l.err = fmt.Errorf("the engine does not support %s yet", c)
	}
	switch c.Op {
	case dsl.OpIs, dsl.OpMatches:
		step.Op = byWho(c.Who, guard.IsUser, guard.IsClient)
	case dsl.OpHas:
		step.Op = guard.HasTag
	case dsl.OpInGroup:
		step.Op = guard.InGroup
	case dsl.OpRegex:
		step.Op = byWho(c.Who, guard.UserMatches, guard.ClientMatches)
		l.keepRegex(c.Text, l.compiled[c.Text])
	case dsl.OpPosition:
		step.Op, step.Level = guard.LevelIs, uint8(c.Level-1)
		for _, part := range c.Parts {
			if l.text = append(l.text, part.Text...); part.Who != 0 {
				l.text = append(l.text, byWho[byte](part.Who, guard.UserMark, guard.ClientMark))
			}
		}
	default:
		l.err = fmt.Errorf("unknown kind of test %d", c.Op)
	}
	l.text = append(l.text, c.Text...)
	size := len(l.text) - int(step.TextAt)
	if size > limit.TopicBytes {
		l.err = fmt.Errorf("a test of this rule has more than %d bytes of text", limit.TopicBytes)
	}
	step.TextLen = uint16(size)
	return step
}

func byWho[T ~uint8](who dsl.Who, user, clientID T) T {
	if who == dsl.User {
		return user
	}
	return clientID
}

// compileRegex is given each regular expression as it is parsed, before its rule.
func (l *lowerer) compileRegex(source string, tree *syntax.Regexp) error {
	// Past a limit the rule will be refused, so spare it the work.
	if _, done := l.compiled[source]; done || len(l.compiled) > limit.Regexes || l.compiledWeight > limit.PolicyBytes {
		return nil
	}
	program, err := syntax.Compile(tree.Simplify())
	if err != nil {
		return err
	}
	// Package regexp may keep two forms, and a class's ranges for each use of it.
	const perInstruction, perRune = 256, 16
	var re expression
	for _, inst := range program.Inst {
		re.weight += perInstruction + perRune*len(inst.Rune)
	}
	re.Regexp, err = regexp.Compile(strings.Clone(source)) // It cannot be given a tree.
	l.compiled[source] = re
	l.compiledWeight += re.weight
	return err
}
