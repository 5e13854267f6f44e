package dsl

import (
	"strings"

	"github.com/topicacl/topicacl/internal/limit"
)

// The parser's productions for conditions. After a fault they return nil or part
// of a tree, which nobody sees.

func (p *parser) or() *Cond {
	first := p.and()
	if p.tok != kwOr {
		return first
	}
	return p.chain(OpOr, kwOr, first, p.and)
}

func (p *parser) and() *Cond {
	first := p.not()
	if p.tok != kwAnd {
		return first
	}
	return p.chain(OpAnd, kwAnd, first, p.not)
}

// chain reads the operands that follow first into one flat node.
func (p *parser) chain(op Op, keyword token, first *Cond, operand func() *Cond) *Cond {
	c := p.nodes.cond(op, first.Pos)
	mark := p.nodes.args.push(first)
	for p.accept(keyword) {
		p.nodes.args.push(operand())
	}
	c.Args = p.nodes.args.popFrom(mark)
	return c
}

func (p *parser) not() *Cond {
	if p.tok != kwNot && p.tok != tokOpen {
		return p.test()
	}
	if p.depth++; p.depth > limit.Nesting {
		p.failf(p.start, "the condition is nested deeper than the limit of %d", limit.Nesting)
	}
	var c *Cond
	switch pos := Pos(p.start); {
	case p.accept(kwNot):
		p.countTest()
		c = p.nodes.not(p.not(), pos)
	case p.accept(tokOpen):
		if c = p.or(); !p.accept(tokClose) {
			p.unexpected(`AND, OR or ")"`, kwAnd, kwOr)
		}
	}
	p.depth--
	return c
}

func (p *parser) test() *Cond {
	p.countTest()
	c := p.nodes.cond(0, Pos(p.start))
	negated := false
	if c.Who = p.who(); c.Who != 0 {
		negated = p.nameTest(c)
	} else if p.tok == kwTopic && p.peek() != kwExists {
		negated = p.levelTest(c)
	} else {
		p.unexpected("USER, CLIENTID or TOPIC POSITION", kwUser, kwClientID, kwTopic, kwNot)
	}
	if negated {
		return p.nodes.not(c, c.Pos)
	}
	return c
}

func (p *parser) countTest() {
	if p.tests++; p.tests > limit.RuleTests {
		p.failf(p.start, "the rule has more than the limit of %d tests and NOTs; split it", limit.RuleTests)
	}
}

// who reads USER or CLIENTID, if one is next.
func (p *parser) who() Who {
	switch {
	case p.accept(kwUser):
		return User
	case p.accept(kwClientID):
		return ClientID
	}
	return 0
}

// nameTest reads what follows USER or CLIENTID.
func (p *parser) nameTest(c *Cond) (negated bool) {
	switch {
	case p.accept(kwIs):
		negated = p.accept(kwNot)
		if p.tok == kwTopic {
			p.position(c)
			c.Parts = p.nodes.parts.popFrom(p.nodes.parts.push(Part{Who: c.Who}))
			c.Who = 0
		} else {
			c.Op, c.Text = OpIs, p.quoted("a name in quotes or TOPIC POSITION")
		}
	case p.tok == kwNot, p.tok == kwMatches:
		negated = p.accept(kwNot)
		p.expect(kwMatches)
		p.matches(c)
	case c.Who == ClientID:
		p.unexpected("IS or MATCHES after CLIENTID", kwIs, kwMatches)
	case p.accept(kwHas):
		if c.Op = OpHas; p.tok == tokString {
			c.Text = p.quoted("a tag")
		} else {
			c.Text = p.name("a tag")
		}
	case p.accept(kwIn):
		p.expect(kwGroup)
		c.Op, c.Text = OpInGroup, p.quoted("a group in quotes")
	default:
		p.unexpected("IS, HAS, IN GROUP or MATCHES", kwIs, kwHas, kwIn, kwMatches)
	}
	return negated
}

func (p *parser) matches(c *Cond) {
	if c.Op = OpMatches; p.accept(kwRegex) {
		c.Op = OpRegex
	} else if p.tok != tokString {
		p.unexpected("REGEX or a name in quotes", kwRegex)
	}
	if c.Op == OpRegex && p.tok == tokString {
		if err := p.regexes.check(p.value); err != nil {
			p.failf(p.start, "%v", err)
		}
	}
	c.Text = p.quoted("a regular expression in quotes")
}

// position reads TOPIC POSITION n.
func (p *parser) position(c *Cond) {
	if !p.rule.Scope.HasTopics() {
		p.failf(p.start, "TOPIC POSITION does not apply to %s, which has no topics", p.rule.Scope)
	}
	p.expect(kwTopic)
	p.expect(kwPosition)
	c.Op, c.Level = OpPosition, p.integer("a topic position", 1, limit.Levels)
}

// levelTest reads TOPIC POSITION n IS [NOT] part {+ part}.
func (p *parser) levelTest(c *Cond) (negated bool) {
	p.position(c)
	p.expect(kwIs)
	negated = p.accept(kwNot)
	p.nodes.parts.push(p.part())
	for p.accept(tokPlus) {
		p.countTest()
		p.nodes.parts.push(p.part())
	}
	c.Parts = p.nodes.parts.popFrom(0)
	return negated
}

func (p *parser) part() Part {
	if who := p.who(); who != 0 {
		return Part{Who: who}
	}
	const want = "a string, USER or CLIENTID"
	if p.tok != tokString {
		p.unexpected(want, kwUser, kwClientID)
	} else if strings.ContainsAny(p.value, "/+#") {
		p.failf(p.start, `a topic level cannot hold "/", "+" or "#"`)
	}
	return Part{Text: p.quoted(want)}
}
