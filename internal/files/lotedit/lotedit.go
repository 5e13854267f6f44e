// Package lotedit changes one rule of a policy file, and leaves its other rules,
// entities, comments, line endings and encoding as they were.
//
// Every result is parsed again, as far as the change can reach, and returned only if it
// holds exactly the rules that it should.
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

// A Change puts a rule in place of the one of the same name, or else at the file's end. If
// it has no text, it removes the rule. If that had its lines to itself they go too, as does
// one of two blank lines that would meet.
type Change struct{ Name, Text string }

// Put returns the change that puts the one rule in text. What is saved runs from its
// DEFINE to its last verdict, with the file's line endings; comments before and after are
// left out.
func Put(text string) (Change, error) {
	if !utf8.ValidString(text) || strings.Contains(text, "\x00") {
		return Change{}, errors.New("the rule is not UTF-8 text")
	}
	doc, err := open("rule", []byte(text), nil)
	if err != nil {
		return Change{}, err
	}
	if len(doc.rules) != 1 {
		return Change{}, fmt.Errorf("the text must hold exactly one rule, not %d", len(doc.rules))
	}
	// A stray word is an error after comments, but another entity takes it in.
	r := doc.rules[0]
	for _, rest := range []string{doc.text[:r.start], doc.text[r.end:]} {
		if _, err := dsl.Parse("", []byte(rest+"\nstray")); err == nil {
			return Change{}, errors.New("the text holds an entity that is not a rule")
		}
	}
	return Change{doc.text[r.name:r.nameEnd], doc.text[r.start:r.end]}, nil
}

// An Index says where the rules of one version of a file are, and keeps none of its text.
type Index []span

// A span has the offsets of a rule in the decoded text.
type span struct{ start, name, nameEnd, end int32 }

func (s span) moved(by int) span {
	n := int32(by)
	return span{s.start + n, s.name + n, s.nameEnd + n, s.end + n}
}

// Apply returns the file, which is called name, with c made, and the index of the result.
// Given that index with that result, the next call parses only the rules beside its change.
// Given nil, it parses the whole file first.
func (c Change) Apply(name string, file []byte, index Index) ([]byte, Index, error) {
	doc, err := open(name, file, index)
	if err != nil {
		return nil, nil, err
	}
	i, err := doc.find(c.Name)
	if err != nil {
		return nil, nil, err
	}
	newline := textfile.Newline(doc.text)
	rule := strings.NewReplacer("\r\n", newline, "\r", newline, "\n", newline).Replace(c.Text)
	switch {
	case i < 0 && rule == "":
		return nil, nil, fmt.Errorf("%s: %w: %s", name, ErrNoRule, textfile.Quote(c.Name))
	case i < 0:
		return doc.save(doc.text+gap(doc.text, newline)+rule+newline, len(doc.rules), len(doc.rules), rule)
	}
	before, after := doc.text[:doc.rules[i].start], doc.text[doc.rules[i].end:]
	if rule == "" {
		return doc.save(join(before, after), i, i+1, "")
	}
	return doc.save(before+rule+after, i, i+1, rule)
}

// A document is a policy file that parses.
type document struct {
	name  string
	text  string
	enc   textfile.Encoding
	rules Index
}

// open parses the file, unless it is given the index.
func open(name string, file []byte, rules Index) (*document, error) {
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
	doc := &document{name, text, enc, rules}
	if rules == nil {
		_, err = src.Scan(func(r *dsl.Rule) bool {
			doc.rules = append(doc.rules, span{int32(r.Pos), int32(r.NamePos), int32(int(r.NamePos) + len(r.Name)), int32(r.End)})
			return true
		})
	}
	return doc, err
}

// find returns the index of the named rule, or -1.
func (d *document) find(rule string) (int, error) {
	named := func(s span) bool { return d.text[s.name:s.nameEnd] == rule }
	i := slices.IndexFunc(d.rules, named)
	if i >= 0 && slices.ContainsFunc(d.rules[i+1:], named) {
		return 0, fmt.Errorf("%s: two rules are named %s", d.name, textfile.Quote(rule))
	}
	return i, nil
}

// texts returns some rules of d as they are written.
func (d *document) texts(rules Index) []string {
	texts := make([]string, len(rules))
	for i, r := range rules {
		texts[i] = d.text[r.start:r.end]
	}
	return texts
}

// save encodes text, and checks that its rules are those of d, with rule, if there is one,
// in place of d.rules[from:upto].
func (d *document) save(text string, from, upto int, rule string) ([]byte, Index, error) {
	// holds reports whether got has just those that stand for d.rules[first:end].
	holds := func(got *document, first, end int) bool {
		want := d.texts(d.rules[first:from])
		if rule != "" {
			want = append(want, rule)
		}
		return slices.Equal(got.texts(got.rules), append(want, d.texts(d.rules[upto:end])...))
	}

	var index Index
	if from > 0 { // The start of a file says what kind it is.
		first, end, growth := from-1, min(upto+1, len(d.rules)), len(text)-len(d.text)
		start, stop := int(d.rules[first].start), len(d.text)
		if upto < end {
			stop = int(d.rules[upto].end)
		}
		stretch := text[start : stop+growth]
		near, err := open(d.name, []byte(stretch), nil)
		if err == nil && holds(near, first, end) && readsAlone(d.text[start:stop], end-first, "") && readsAlone(stretch, len(near.rules), rule) {
			index = slices.Concat(d.rules[:first], near.rules, d.rules[end:])
			for i := first; i < len(index); i++ {
				by := growth
				if i < first+len(near.rules) {
					by = start
				}
				index[i] = index[i].moved(by)
			}
		}
	}

	file := d.enc.Encode(text)
	got, err := open(d.name, file, index)
	if err != nil {
		return nil, nil, fmt.Errorf("the change would break the file: %w", err)
	}
	if got.text != text || index == nil && !holds(got, 0, len(d.rules)) {
		return nil, nil, fmt.Errorf("%s: the change would alter other rules of the file", d.name)
	}
	return file, got.rules, nil
}

// readsAlone reports whether a stretch of so many rules, one of which may be new, means the
// same in any file as by itself. Three things reach further: another entity looks ahead for
// the marks of a comment, and entities, like regular expressions, share a limit.
func readsAlone(stretch string, rules int, added string) bool {
	return !strings.Contains(stretch, "/*") && !strings.Contains(stretch, "*/") &&
		strings.Count(strings.ToUpper(stretch), "DEFINE") == rules && !strings.Contains(strings.ToUpper(added), "REGEX")
}
