package gen

import (
	"fmt"
	"strings"

	"github.com/topicacl/topicacl/dsl"
)

// Text writes rules as a policy file, choosing among the spellings that the
// grammar allows. It does not use package dsl's printer, so a test that gives
// the text to the engine and the rules to the reference checks the parser too.
func (g *Gen) Text(rules ...*dsl.Rule) []byte {
	w := writer{Gen: g, lower: g.OneIn(4), gap: Pick(g, " ", " ", "\n", "\t", " /* DENY */ ", " // DENY\r\n")}
	for _, r := range rules {
		w.rule(r)
	}
	return w.text
}

type writer struct {
	*Gen
	text  []byte
	lower bool   // keywords are in lower case
	gap   string // follows each token
}

func (w *writer) token(s string) { w.text = append(append(w.text, s...), w.gap...) }

func (w *writer) keywords(words string) {
	if w.lower {
		words = strings.ToLower(words)
	}
	for _, word := range strings.Fields(words) {
		w.token(word)
	}
}

var escaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func (w *writer) quoted(s string) { w.token(`"` + escaper.Replace(s) + `"`) }

var (
	verdictWords = [...]string{dsl.Allow: "ALLOW", dsl.Deny: "DENY"}
	whoWords     = [...]string{dsl.User: "USER", dsl.ClientID: "CLIENTID"}
)

func (w *writer) rule(r *dsl.Rule) {
	w.keywords("DEFINE RULE")
	w.token(r.Name)
	w.keywords(fmt.Sprintf("WITH PRIORITY %d FOR %v", r.Priority, r.Scope))
	if r.Topic != "" {
		w.keywords("TO TOPIC")
		w.quoted(r.Topic)
	}
	for i, b := range r.Branches {
		w.keywords("IF")
		w.cond(b.If, dsl.OpOr)
		w.keywords("THEN " + verdictWords[b.Then])
		if i < len(r.Branches)-1 || r.Else != dsl.NoVerdict {
			w.keywords("ELSE")
		}
	}
	w.keywords(verdictWords[r.Else])
	w.text = append(w.text, '\n')
}

// cond writes c where operators from loosest on need no parentheses.
func (w *writer) cond(c *dsl.Cond, loosest dsl.Op) {
	switch {
	case c.Op < loosest:
		w.token("(")
		w.cond(c, dsl.OpOr)
		w.token(")")
	case c.Op == dsl.OpOr || c.Op == dsl.OpAnd:
		for i, arg := range c.Args {
			if i > 0 {
				w.keywords([...]string{dsl.OpOr: "OR", dsl.OpAnd: "AND"}[c.Op])
			}
			w.cond(arg, c.Op+1)
		}
	case c.Op != dsl.OpNot:
		w.test(c, "")
	case hasInfixNot(c.Args[0].Op) && w.OneIn(2):
		w.test(c.Args[0], " NOT")
	default:
		w.keywords("NOT")
		w.cond(c.Args[0], dsl.OpNot)
	}
}

func hasInfixNot(op dsl.Op) bool {
	return op == dsl.OpIs || op == dsl.OpMatches || op == dsl.OpRegex || op == dsl.OpPosition
}

func (w *writer) test(c *dsl.Cond, not string) {
	switch c.Op {
	case dsl.OpPosition:
		w.positionTest(c, not)
		return
	case dsl.OpIs:
		w.keywords(whoWords[c.Who] + " IS" + not)
	case dsl.OpMatches:
		w.keywords(whoWords[c.Who] + not + " MATCHES")
	case dsl.OpRegex:
		w.keywords(whoWords[c.Who] + not + " MATCHES REGEX")
	case dsl.OpInGroup:
		w.keywords("USER IN GROUP")
	case dsl.OpHas:
		w.keywords("USER HAS")
		if strings.EqualFold(c.Text, "t") {
			w.token(c.Text)
			return
		}
	}
	w.quoted(c.Text)
}

func (w *writer) positionTest(c *dsl.Cond, not string) {
	if who := c.Parts[0].Who; who != 0 && len(c.Parts) == 1 && w.OneIn(2) {
		w.keywords(fmt.Sprintf("%s IS%s TOPIC POSITION %d", whoWords[who], not, c.Level))
		return
	}
	w.keywords(fmt.Sprintf("TOPIC POSITION %d IS%s", c.Level, not))
	for i, p := range c.Parts {
		if i > 0 {
			w.token("+")
		}
		if p.Who == 0 {
			w.quoted(p.Text)
		} else {
			w.keywords(whoWords[p.Who])
		}
	}
}
