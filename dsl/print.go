package dsl

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// String returns the rule in the canonical layout, without a final newline. For a
// rule that was parsed, the text parses back to the same tree.
//
// No string of a rule built by hand can break out of its quotes, and a name that is
// not a name is quoted: what the language cannot express fails to parse.
func (r *Rule) String() string {
	var p printer
	p.rule(r)
	return p.String()
}

// String returns the condition as it is written after IF.
func (c *Cond) String() string {
	var p printer
	p.cond(c)
	return p.String()
}

// String returns "ALLOW", "DENY" or, for NoVerdict, "".
func (v Verdict) String() string {
	switch v {
	case Allow:
		return "ALLOW"
	case Deny:
		return "DENY"
	}
	return ""
}

// String returns "USER", "CLIENTID" or, for the zero Who, "".
func (w Who) String() string {
	switch w {
	case User:
		return "USER"
	case ClientID:
		return "CLIENTID"
	}
	return ""
}

const indent = "    "

type printer struct{ strings.Builder }

func (p *printer) print(texts ...string) {
	for _, s := range texts {
		p.WriteString(s)
	}
}

func (p *printer) rule(r *Rule) {
	name := r.Name
	if !isName(name) {
		name = quote(name)
	}
	p.print("DEFINE RULE ", name, " WITH PRIORITY ", strconv.Itoa(int(r.Priority)), " FOR ", r.Scope.String())
	if r.Topic != "" {
		p.print(" TO TOPIC ", quote(r.Topic))
	}
	keyword := "IF "
	for _, b := range r.Branches {
		p.print("\n", indent, keyword)
		p.cond(b.If)
		p.print(" THEN\n", indent, indent, b.Then.String())
		keyword = "ELSE IF "
	}
	switch {
	case len(r.Branches) == 0:
		p.print("\n", indent, r.Else.String())
	case r.Else != NoVerdict:
		p.print("\n", indent, "ELSE\n", indent, indent, r.Else.String())
	}
}

func (p *printer) cond(c *Cond) {
	switch c.Op {
	case OpOr, OpAnd:
		for i, arg := range c.Args {
			if i > 0 && c.Op == OpOr {
				p.print(" OR ")
			} else if i > 0 {
				p.print(" AND ")
			}
			p.operand(arg, c.Op)
		}
	case OpNot:
		switch arg := c.Args[0]; arg.Op {
		case OpIs, OpMatches, OpRegex, OpPosition:
			p.test(arg, "NOT ")
		default:
			p.print("NOT ")
			p.operand(arg, OpAnd)
		}
	default:
		p.test(c, "")
	}
}

// operand prints c, in parentheses unless it binds more tightly than outer.
func (p *printer) operand(c *Cond, outer Op) {
	if c.Op == OpOr || c.Op == outer {
		p.print("(")
		defer p.print(")")
	}
	p.cond(c)
}

func (p *printer) test(c *Cond, not string) {
	switch c.Op {
	case OpIs:
		p.print(c.Who.String(), " IS ", not, quote(c.Text))
	case OpMatches:
		p.print(c.Who.String(), " ", not, "MATCHES ", quote(c.Text))
	case OpRegex:
		p.print(c.Who.String(), " ", not, "MATCHES REGEX ", quote(c.Text))
	case OpHas:
		if isName(c.Text) {
			p.print("USER HAS ", c.Text)
		} else {
			p.print("USER HAS ", quote(c.Text))
		}
	case OpInGroup:
		p.print("USER IN GROUP ", quote(c.Text))
	case OpPosition:
		p.position(c, not)
	}
}

func (p *printer) position(c *Cond, not string) {
	level := "TOPIC POSITION " + strconv.Itoa(int(c.Level))
	if len(c.Parts) == 1 && c.Parts[0].Who != 0 {
		p.print(c.Parts[0].Who.String(), " IS ", not, level)
		return
	}
	p.print(level, " IS ", not)
	for i, part := range c.Parts {
		if i > 0 {
			p.print(" + ")
		}
		if part.Who != 0 {
			p.print(part.Who.String())
		} else {
			p.print(quote(part.Text))
		}
	}
}

func isName(s string) bool {
	r, _ := utf8.DecodeRuneInString(s)
	return isNameStart(r) && nameEnd(s, 0) == len(s)
}

// quote doubles only the backslashes that would start an escape, so that a regular
// expression such as "^\d+$" stays as it was written.
func quote(s string) string {
	b := make([]byte, 0, len(s)+2)
	b = append(b, '"')
	for i := range len(s) {
		if s[i] == '"' || s[i] == '\\' && (i+1 == len(s) || s[i+1] == '"' || s[i+1] == '\\' || i > 0 && s[i-1] == '\\') {
			b = append(b, '\\')
		}
		b = append(b, s[i])
	}
	return string(append(b, '"'))
}
