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
// not a name is quoted: what the language cannot express fails to parse, and so does
// a malformed tree. [Rule.Check] says what is wrong.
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

// String returns "USER", "CLIENTID", "ATTRIBUTE" or, for the zero Who, "".
func (w Who) String() string {
	switch w {
	case User:
		return "USER"
	case ClientID:
		return "CLIENTID"
	case Attribute:
		return attributeWord
	}
	return ""
}

const indent = "    "

type printer struct {
	strings.Builder
	depth     int
	malformed bool
}

func (p *printer) print(texts ...string) {
	for _, s := range texts {
		p.WriteString(s)
	}
}

func (p *printer) rule(r *Rule) {
	if r == nil {
		p.print("<nil>")
		return
	}
	p.print("DEFINE RULE ", label(r.Name), " WITH PRIORITY ", strconv.Itoa(int(r.Priority)), " FOR ", r.Scope.String())
	if r.Topic != "" && r.Topic != EveryTopic {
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

// refuses reports whether c cannot be written, and says so in the text, once.
func (p *printer) refuses(c *Cond) bool {
	if !p.malformed && (c.shapeFault() != "" || p.depth > maxDepth) {
		p.print("<malformed>")
		p.malformed = true
	}
	return p.malformed
}

func (p *printer) cond(c *Cond) {
	if p.refuses(c) || c.Op == OpNot && p.refuses(c.Args[0]) {
		return
	}
	p.depth++
	defer func() { p.depth-- }()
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
		case OpIs, OpMatches, OpRegex, OpPosition, OpEquals, OpStartsWith, OpAddress, OpFilterIs:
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
	if c != nil && (c.Op == OpOr || c.Op == outer) {
		p.print("(")
		defer p.print(")")
	}
	p.cond(c)
}

func (p *printer) test(c *Cond, not string) {
	who := Part{Who: c.Who, Key: c.Key}.String()
	level := "POSITION " + strconv.Itoa(int(c.Level))
	switch c.Op {
	case OpIs:
		p.print(who, " IS ", not, quote(c.Text))
	case OpMatches:
		p.print(who, " ", not, "MATCHES ", quote(c.Text))
	case OpRegex:
		p.print(who, " ", not, "MATCHES REGEX ", quote(c.Text))
	case OpHas:
		p.print("USER HAS ", label(c.Text))
	case OpInGroup:
		p.print("USER IN GROUP ", quote(c.Text))
	case OpInGroupAt:
		p.print("USER IN GROUP TOPIC ", level)
	case OpPosition:
		if len(c.Parts) == 1 && c.Parts[0].Who != 0 {
			p.print(c.Parts[0].String(), " IS ", not, "TOPIC ", level)
		} else {
			p.print("TOPIC ", level, " IS ", not, joined(c.Parts))
		}
	case OpEquals:
		p.print(who, " IS ", not, joined(c.Parts))
	case OpStartsWith:
		p.print(who, " ", not, "STARTS WITH ", joined(c.Parts))
	case OpAddress:
		p.print("ADDRESS ", not, "IN ", quote(c.Text))
	case OpFilterIs:
		p.print("FILTER IS ", not, quote(c.Text))
	case OpWildcard:
		if p.print("FILTER HAS WILDCARD"); c.Level != 0 {
			p.print(" AT ", level)
		}
	}
}

// String returns the part as it is written in a test.
func (p Part) String() string {
	switch p.Who {
	case 0:
		return quote(p.Text)
	case Attribute:
		return attributeWord + " " + label(p.Key)
	}
	return p.Who.String()
}

func joined(parts []Part) string {
	texts := make([]string, len(parts))
	for i, part := range parts {
		texts[i] = part.String()
	}
	return strings.Join(texts, " + ")
}

// label returns s as it is if it is a name, and otherwise in quotes.
func label(s string) string {
	if isName(s) {
		return s
	}
	return quote(s)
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
