package gen

import (
	"fmt"
	"slices"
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
	whoWords     = [...]string{dsl.User: "USER", dsl.ClientID: "CLIENTID", dsl.Attribute: "ATTRIBUTE"}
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
	return op > dsl.OpNot && !slices.Contains([]dsl.Op{dsl.OpHas, dsl.OpInGroup, dsl.OpInGroupAt, dsl.OpWildcard}, op)
}

func (w *writer) test(c *dsl.Cond, not string) {
	about := func(words string) {
		w.parts(dsl.Part{Who: c.Who, Key: c.Key})
		w.keywords(words)
	}
	switch c.Op {
	case dsl.OpPosition:
		w.positionTest(c, not)
	case dsl.OpIs:
		about("IS" + not)
		w.quoted(c.Text)
	case dsl.OpMatches:
		about(not + " MATCHES")
		w.quoted(c.Text)
	case dsl.OpRegex:
		about(not + " MATCHES REGEX")
		w.quoted(c.Text)
	case dsl.OpEquals:
		about("IS" + not)
		w.parts(c.Parts...)
	case dsl.OpStartsWith:
		about(not + " STARTS WITH")
		w.parts(c.Parts...)
	case dsl.OpHas:
		w.keywords("USER HAS")
		w.label(c.Text)
	case dsl.OpInGroup:
		w.keywords("USER IN GROUP")
		w.quoted(c.Text)
	case dsl.OpInGroupAt:
		w.keywords(fmt.Sprint("USER IN GROUP TOPIC POSITION ", c.Level))
	case dsl.OpAddress:
		w.keywords("ADDRESS" + not + " IN")
		w.quoted(c.Text)
	case dsl.OpFilterIs:
		w.keywords("FILTER IS" + not)
		w.quoted(c.Text)
	case dsl.OpWildcard:
		if w.keywords("FILTER HAS WILDCARD"); c.Level != 0 {
			w.keywords(fmt.Sprint("AT POSITION ", c.Level))
		}
	}
}

// label writes a tag or a key, some of them without quotes.
func (w *writer) label(s string) {
	if slices.Contains([]string{"t", "site", "is"}, strings.ToLower(s)) {
		w.token(s)
	} else {
		w.quoted(s)
	}
}

func (w *writer) positionTest(c *dsl.Cond, not string) {
	if c.Parts[0].Who != 0 && len(c.Parts) == 1 && w.OneIn(2) {
		w.parts(c.Parts...)
		w.keywords(fmt.Sprintf("IS%s TOPIC POSITION %d", not, c.Level))
		return
	}
	w.keywords(fmt.Sprintf("TOPIC POSITION %d IS%s", c.Level, not))
	w.parts(c.Parts...)
}

func (w *writer) parts(parts ...dsl.Part) {
	for i, p := range parts {
		if i > 0 {
			w.token("+")
		}
		w.keywords(whoWords[p.Who])
		switch p.Who {
		case 0:
			w.quoted(p.Text)
		case dsl.Attribute:
			w.label(p.Key)
		}
	}
}
