package dsl

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/internal/files/lottext"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// Format returns a policy file in the canonical layout. It keeps every comment,
// the text of other entities, the encoding and the style of line ending, and in a
// notebook everything but the text of LoT cells. Formatting the result changes
// nothing. A file that does not parse gives an [ErrorList].
func Format(name string, data []byte) ([]byte, error) {
	before, err := Parse(name, data)
	if err != nil {
		return nil, err
	}
	text, enc, fault := textfile.Decode(data)
	if fault != nil {
		return nil, fault
	}
	if textfile.IsNotebook(name) {
		if text, err = formatNotebook(before, text); err != nil {
			return nil, err
		}
	} else {
		text = formatCell(text, before.Source.cells[0], before.Rules)
	}
	formatted := enc.Encode(text)

	// A formatter that changed a rule would change who gets in.
	after, err := Parse(name, formatted)
	if err != nil {
		return nil, fmt.Errorf("%s: formatting would break the file: %w", name, err)
	}
	if !slices.EqualFunc(before.Rules, after.Rules, func(a, b *Rule) bool { return a.String() == b.String() }) {
		return nil, fmt.Errorf("%s: formatting would change the rules", name)
	}
	return formatted, nil
}

// formatNotebook replaces, in the JSON, the value of each cell whose layout changes.
func formatNotebook(f *File, notebook string) (string, error) {
	var out strings.Builder
	copied, rules := 0, f.Rules
	for _, c := range f.Source.cells {
		n := 0
		for n < len(rules) && int(rules[n].Pos) < c.end {
			n++
		}
		// Notebooks show a final newline as an empty line.
		text := strings.TrimRight(formatCell(f.Source.text, c, rules[:n]), "\r\n")
		if rules = rules[n:]; text == f.Source.text[c.start:c.end] {
			continue
		}
		var value strings.Builder
		enc := json.NewEncoder(&value)
		enc.SetEscapeHTML(false)
		if err := enc.Encode(text); err != nil {
			return "", err
		}
		out.WriteString(notebook[copied:c.json.start] + strings.TrimSpace(value.String()))
		copied = c.json.end
	}
	return out.String() + notebook[copied:], nil
}

func formatCell(text string, c cell, rules []*Rule) string {
	newline := textfile.Newline(text[c.start:c.end])
	out := formatWith(text, c, rules, newline)
	// In a file of mixed line endings the first may have gone, and one inside a comment taken
	// its place. That is the one that formatting again would go by.
	if first := textfile.Newline(out); first != newline {
		return formatWith(text, c, rules, first)
	}
	return out
}

func formatWith(text string, c cell, rules []*Rule, newline string) string {
	f := formatter{src: text[:c.end], off: c.start, newline: newline}
	for _, r := range rules {
		f.between(int(r.Pos))
		f.rule(r)
	}
	f.between(c.end)
	f.breakLine(1)
	f.write("", "", "")
	return f.out.String()
}

// A formatter lays out text that is known to parse. It works on tokens, not trees,
// to keep each comment beside its token and the author's parentheses in place.
type formatter struct {
	src     string
	off     int // of what is still to be read
	newline string

	out           strings.Builder
	breaks        int  // line breaks owed before the next text
	attached      bool // the last thing written is a rule, or a comment that belongs to it
	lineIsComment bool // the current line started with a comment
}

// A piece is a token or a comment.
type piece struct {
	tok      token // tokEnd for a comment
	text     string
	start    int
	breaks   int  // line breaks before it, up to two
	indented bool // a space precedes it
}

func (p piece) isComment() bool { return p.tok == tokEnd }

// read returns the next piece that starts before end.
func (f *formatter) read(end int) (piece, bool) {
	l := lexer{src: f.src, end: f.off}
	for l.start = l.end; l.start < end; l.start = l.end {
		isToken := l.scan()
		if !isToken && strings.TrimFunc(l.text(), lottext.IsSpace) == "" {
			continue
		}
		gap := f.src[f.off:l.start]
		p := piece{tok: l.tok, text: l.text(), start: l.start, breaks: countBreaks(gap)}
		p.indented = strings.TrimRight(gap, "\r\n\ufeff") == gap && gap != ""
		if p.tok == tokString && p.text[0] != '"' {
			p.text = quote(l.value)
		}
		f.off = l.end
		return p, true
	}
	return piece{}, false
}

func countBreaks(gap string) int {
	return min(2, textfile.Locate(gap, len(gap)).Line-1)
}

func (f *formatter) breakLine(n int) { f.breaks = max(f.breaks, n) }

// write writes text after the line breaks that are owed and the margin or, if none
// are, after sep.
func (f *formatter) write(sep, margin, text string) {
	if f.breaks > 0 {
		sep = strings.Repeat(f.newline, f.breaks) + margin
	}
	if f.out.Len() > 0 {
		f.out.WriteString(sep)
	}
	f.out.WriteString(text)
	f.breaks = 0
}

// comment leaves a comment at the end of its line, or on a line of its own.
func (f *formatter) comment(c piece, margin string) {
	ownLine := c.breaks > 0 || f.out.Len() == 0 || f.lineIsComment
	if c.breaks == 0 {
		f.breaks = 0
	} else {
		f.breakLine(1)
	}
	f.write(" ", margin, strings.TrimRight(c.text, " \t"))
	if f.lineIsComment = ownLine; ownLine || !strings.HasPrefix(c.text, "/*") {
		f.breakLine(1)
	}
}

// between writes the comments and the other entities that come before end, and
// leaves owed the line breaks before the rule there.
func (f *formatter) between(end int) {
	for {
		p, ok := f.read(end)
		if !ok {
			p.breaks = countBreaks(f.src[f.off:end])
		}
		if ok && p.isComment() && f.attached && (p.breaks == 0 || p.breaks == 1 && p.indented) {
			f.comment(p, indent)
			continue
		}
		if !ok && end == len(f.src) {
			f.breaks = 0
			return
		}
		if f.attached {
			p.breaks, f.attached = 2, false
		}
		f.breakLine(p.breaks)
		if ok && p.isComment() {
			f.comment(p, "")
			continue
		}
		if f.breakLine(1); ok {
			f.entities(p.start, end)
		}
		return
	}
}

// entities copies other entities, with the comments among and after them.
func (f *formatter) entities(start, end int) {
	text := strings.TrimRightFunc(f.src[start:end], lottext.IsSpace)
	f.write("", "", text)
	f.off = end
	lastLine := strings.TrimLeftFunc(text[strings.LastIndexAny(text, "\r\n")+1:], lottext.IsSpace)
	switch {
	case end == len(f.src):
	case lottext.StartsLineComment(lastLine), strings.HasSuffix(lastLine, "*/"): // It may describe the next rule.
		f.breakLine(max(1, countBreaks(f.src[start+len(text):end])))
	default:
		f.breakLine(2)
	}
}
