// Package lotedit changes one rule of a policy file, and leaves its other rules,
// entities, comments, line endings and encoding as they were.
//
// Every result is parsed again, and returned only if it holds exactly the rules
// that it should.
package lotedit

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// ErrNoRule reports that the file has no rule of the name to remove.
var ErrNoRule = errors.New("no such rule")

// Put returns the file, which is called name, with the rule in place of the one of
// the same name, or else at its end.
//
// ruleText is exactly one rule. What is saved runs from its DEFINE to its last
// verdict, with the file's line endings; comments before and after are left out.
func Put(name string, file []byte, ruleText string) ([]byte, error) {
	rule, err := soleRule(ruleText)
	if err != nil {
		return nil, err
	}
	doc, err := open(name, file)
	if err != nil {
		return nil, err
	}
	i, err := doc.find(rule.name)
	if err != nil {
		return nil, err
	}
	newline := textfile.Newline(doc.text)
	rule.text = strings.NewReplacer("\r\n", newline, "\r", newline, "\n", newline).Replace(rule.text)
	if i < 0 {
		return doc.save(doc.text+gap(doc.text, newline)+rule.text+newline, append(doc.rules, rule))
	}
	before, after := doc.around(i)
	doc.rules[i] = rule
	return doc.save(before+rule.text+after, doc.rules)
}

// Remove returns the file, which is called name, without the named rule. If the
// rule had its lines to itself they go too, as does one of two blank lines that
// would meet.
func Remove(name string, file []byte, rule string) ([]byte, error) {
	doc, err := open(name, file)
	if err != nil {
		return nil, err
	}
	i, err := doc.find(rule)
	if err != nil {
		return nil, err
	}
	if i < 0 {
		return nil, fmt.Errorf("%s: %w: %s", name, ErrNoRule, textfile.Quote(rule))
	}
	return doc.save(join(doc.around(i)), slices.Delete(doc.rules, i, i+1))
}

// A document is a policy file that parses.
type document struct {
	name  string
	text  string
	enc   textfile.Encoding
	rules []span
}

// A span is a rule as it is written.
type span struct {
	name, text string
	start      int
}

func open(name string, file []byte) (*document, error) {
	if textfile.IsNotebook(name) {
		return nil, fmt.Errorf("%s: a notebook cannot be edited in place; keep rules that change in a .lot file", name)
	}
	src, err := dsl.NewSource(name, file)
	if err != nil {
		return nil, err
	}
	// A dsl.Pos is an offset into this text.
	text, enc, fault := textfile.Decode(file)
	if fault != nil {
		return nil, fault
	}
	doc := &document{name: name, text: text, enc: enc}
	_, err = src.Scan(func(r *dsl.Rule) bool {
		doc.rules = append(doc.rules, span{r.Name, text[r.Pos:r.End], int(r.Pos)})
		return true
	})
	return doc, err
}

func soleRule(text string) (span, error) {
	if !utf8.ValidString(text) || strings.Contains(text, "\x00") {
		return span{}, errors.New("the rule is not UTF-8 text")
	}
	doc, err := open("rule", []byte(text))
	if err != nil {
		return span{}, err
	}
	if len(doc.rules) != 1 {
		return span{}, fmt.Errorf("the text must hold exactly one rule, not %d", len(doc.rules))
	}
	// A stray word is an error after comments, but another entity takes it in.
	before, after := doc.around(0)
	for _, rest := range []string{before, after} {
		if _, err := dsl.Parse("", []byte(rest+"\nstray")); err == nil {
			return span{}, errors.New("the text holds an entity that is not a rule")
		}
	}
	return doc.rules[0], nil
}

// find returns the index of the named rule, or -1.
func (d *document) find(rule string) (int, error) {
	named := func(s span) bool { return s.name == rule }
	i := slices.IndexFunc(d.rules, named)
	if i >= 0 && slices.ContainsFunc(d.rules[i+1:], named) {
		return 0, fmt.Errorf("%s: two rules are named %s", d.name, textfile.Quote(rule))
	}
	return i, nil
}

func (d *document) around(i int) (before, after string) {
	r := d.rules[i]
	return d.text[:r.start], d.text[r.start+len(r.text):]
}

// save encodes text, and checks that its rules are the wanted ones.
func (d *document) save(text string, want []span) ([]byte, error) {
	file := d.enc.Encode(text)
	got, err := open(d.name, file)
	if err != nil {
		return nil, fmt.Errorf("the change would break the file: %w", err)
	}
	if !slices.EqualFunc(got.rules, want, func(a, b span) bool { return a.text == b.text }) {
		return nil, fmt.Errorf("%s: the change would alter other rules of the file", d.name)
	}
	return file, nil
}

// gap returns what puts a blank line between text and a rule after it.
func gap(text, newline string) string {
	text, ended := cutLastNewline(text)
	_, blank := cutLastNewline(text)
	switch {
	case text == "" || blank:
		return ""
	case ended:
		return newline
	}
	return newline + newline
}

// join closes the hole that a rule has left.
func join(before, after string) string {
	above := strings.TrimRight(before, " \t")
	below, ended := cutFirstNewline(strings.TrimLeft(after, " \t"))
	lastLine, started := cutLastNewline(above)
	if (!started && above != "") || (!ended && below != "") {
		return before + after
	}
	_, blankAbove := cutLastNewline(lastLine)
	belowBlank, blankBelow := cutFirstNewline(below)
	switch {
	case blankAbove && (blankBelow || below == ""):
		return lastLine + below
	case above == "":
		return belowBlank
	}
	return above + below
}

func cutFirstNewline(s string) (string, bool) {
	rest := strings.TrimPrefix(strings.TrimPrefix(s, "\r"), "\n")
	return rest, len(rest) < len(s)
}

func cutLastNewline(s string) (string, bool) {
	rest := strings.TrimSuffix(strings.TrimSuffix(s, "\n"), "\r")
	return rest, len(rest) < len(s)
}
