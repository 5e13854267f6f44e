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
	switch c.Who, c.Key = p.who(); {
	case c.Who != 0:
		negated = p.nameTest(c)
	case p.tok == kwTopic && p.peek() != kwExists:
		negated = p.levelTest(c)
	case p.accept(kwAddress):
		negated = p.addressTest(c)
	case p.tok == kwFilter:
		negated = p.filterTest(c)
	default:
		p.failMissingTest()
		p.unexpected("USER, CLIENTID, ATTRIBUTE, ADDRESS, FILTER or TOPIC POSITION",
			kwUser, kwClientID, kwAttribute, kwAddress, kwFilter, kwTopic, kwNot)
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

// who reads USER, CLIENTID or ATTRIBUTE and its key, if one is next.
func (p *parser) who() (who Who, key string) {
	switch {
	case p.accept(kwUser):
		return User, ""
	case p.accept(kwClientID):
		return ClientID, ""
	case p.accept(kwAttribute):
		if p.tok == tokString && p.value == "" {
			p.failf(p.start, "the attribute's key is empty")
		}
		return Attribute, p.label("the attribute's key")
	}
	return 0, ""
}

// label reads a name or a string.
func (p *parser) label(want string) string {
	if p.tok == tokString {
		return p.quoted(want)
	}
	return p.name(want)
}

// nameTest reads what follows USER, CLIENTID or an attribute.
func (p *parser) nameTest(c *Cond) (negated bool) {
	switch {
	case p.accept(kwIs):
		negated = p.accept(kwNot)
		p.is(c)
	case p.tok == kwNot, p.tok == kwMatches, p.tok == kwStarts:
		if negated = p.accept(kwNot); p.accept(kwMatches) {
			p.matches(c)
		} else if p.accept(kwStarts) {
			p.expect(kwWith)
			c.Op = OpStartsWith
			c.Parts = p.parts(c.Op, p.part(c.Op))
		} else {
			p.unexpected("MATCHES or STARTS WITH", kwMatches, kwStarts)
		}
	case c.Who != User:
		p.unexpected("STARTS WITH, IS or MATCHES after "+c.Who.String(), kwIs, kwMatches, kwStarts)
	case p.accept(kwHas):
		c.Op, c.Text = OpHas, p.label("a tag")
	case p.accept(kwIn):
		if p.expect(kwGroup); p.tok == kwTopic {
			c.Op, c.Level = OpInGroupAt, p.position()
		} else {
			c.Op, c.Text = OpInGroup, p.quoted("a group in quotes or TOPIC POSITION")
		}
	default:
		p.unexpected("IS, HAS, IN GROUP, MATCHES or STARTS WITH", kwIs, kwHas, kwIn, kwMatches, kwStarts)
	}
	return negated
}

// is reads what a name is compared with.
func (p *parser) is(c *Cond) {
	switch p.tok {
	case kwTopic:
		own := Part{Who: c.Who, Key: c.Key}
		*c = Cond{Op: OpPosition, Pos: c.Pos, Level: p.position(), Parts: p.nodes.parts.popFrom(p.nodes.parts.push(own))}
	case tokString:
		if text := p.quoted("a name"); p.tok == tokPlus {
			c.Op, c.Parts = OpEquals, p.parts(OpEquals, Part{Text: text})
		} else {
			c.Op, c.Text = OpIs, text
		}
	case kwUser, kwClientID, kwAttribute:
		c.Op, c.Parts = OpEquals, p.parts(OpEquals, p.part(OpEquals))
	default:
		p.unexpected("a name in quotes, USER, CLIENTID, ATTRIBUTE or TOPIC POSITION", kwUser, kwClientID, kwAttribute, kwTopic)
	}
}

func (p *parser) matches(c *Cond) {
	if c.Op = OpMatches; p.accept(kwRegex) {
		c.Op = OpRegex
	} else if p.tok != tokString {
		p.unexpected("REGEX or a name in quotes", kwRegex)
	}
	if c.Op == OpRegex && p.tok == tokString {
		if err := p.regexes.Check(p.value); err != nil {
			p.failf(p.start, "%v", err)
		}
	}
	c.Text = p.quoted("a regular expression in quotes")
}

// position reads TOPIC POSITION n.
func (p *parser) position() int32 {
	if scope := p.rule.Scope; !scope.HasTopics() {
		p.failf(p.start, "TOPIC POSITION does not apply to %s, which has no topics", scope)
	} else if scope == SubscribeFilter {
		p.failf(p.start, "TOPIC POSITION does not apply to %s, which judges a filter's form; test it in a Subscribe rule", scope)
	}
	p.expect(kwTopic)
	return p.level()
}

// level reads POSITION n.
func (p *parser) level() int32 {
	p.expect(kwPosition)
	return p.integer("a topic position", 1, limit.Levels)
}

// levelTest reads TOPIC POSITION n IS [NOT] part {+ part}.
func (p *parser) levelTest(c *Cond) (negated bool) {
	c.Op, c.Level = OpPosition, p.position()
	if p.tok != kwIs {
		p.failLevelTest()
	}
	p.expect(kwIs)
	negated = p.accept(kwNot)
	c.Parts = p.parts(c.Op, p.part(c.Op))
	return negated
}

// parts reads the parts that follow first in a test of the kind op.
func (p *parser) parts(op Op, first Part) []Part {
	mark := p.nodes.parts.push(first)
	for p.accept(tokPlus) {
		p.countTest()
		p.nodes.parts.push(p.part(op))
	}
	return p.nodes.parts.popFrom(mark)
}

func (p *parser) part(op Op) Part {
	if who, key := p.who(); who != 0 {
		return Part{Who: who, Key: key}
	}
	const want = "a string, USER, CLIENTID or ATTRIBUTE"
	if p.tok != tokString {
		p.unexpected(want, kwUser, kwClientID, kwAttribute)
	} else if op == OpPosition && strings.ContainsAny(p.value, "/+#") {
		p.failf(p.start, `a topic level cannot hold "/", "+" or "#"`)
	}
	return Part{Text: p.quoted(want)}
}

// addressTest reads what follows ADDRESS.
func (p *parser) addressTest(c *Cond) (negated bool) {
	negated = p.accept(kwNot)
	if p.expect(kwIn); p.tok == tokString {
		if _, err := parseNetwork(p.value); err != nil {
			p.failf(p.start, "%v", err)
		}
	}
	c.Op, c.Text = OpAddress, p.quoted("an address or a prefix in quotes")
	return negated
}

// filterTest reads FILTER IS [NOT] string, or FILTER HAS WILDCARD [AT POSITION n].
func (p *parser) filterTest(c *Cond) (negated bool) {
	if p.rule.Scope != SubscribeFilter {
		p.failf(p.start, "FILTER applies only to SubscribeFilter, not to %s", p.rule.Scope)
	}
	switch p.expect(kwFilter); {
	case p.accept(kwIs):
		if negated = p.accept(kwNot); p.tok == tokString {
			if problem := checkFilter(p.value); problem != "" {
				p.failf(p.start, "%s", problem)
			}
		}
		c.Op, c.Text = OpFilterIs, p.quoted("a filter in quotes")
	case p.accept(kwHas):
		p.expect(kwWildcard)
		if c.Op = OpWildcard; p.accept(kwAt) {
			c.Level = p.level()
		}
	default:
		p.unexpected("IS or HAS WILDCARD after FILTER", kwIs, kwHas)
	}
	return negated
}
