package dsl

import (
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// lineWidth is the width past which a condition gets a line for each operand.
const lineWidth = 100

// A word is a token of a rule as it will be written.
type word struct {
	piece
	comments   []piece // that precede it
	startsLine bool
	margin     string // if it does, or if a comment makes it
}

func (f *formatter) rule(r *Rule) {
	words := f.words(r)
	layOut(words)
	for i, w := range words {
		for _, c := range w.comments {
			f.comment(c, w.margin)
		}
		sep := " "
		if w.tok == tokClose || i > 0 && words[i-1].tok == tokOpen && w.comments == nil {
			sep = ""
		}
		if w.startsLine {
			f.breakLine(1)
		}
		f.write(sep, w.margin, w.text)
		f.lineIsComment = false
	}
	f.attached = true
}

// words reads the tokens of r, and spells them canonically.
func (f *formatter) words(r *Rule) []word {
	var words []word
	var comments []piece
	var previous token
	for p, ok := f.read(int(r.End)); ok; p, ok = f.read(int(r.End)) {
		switch {
		case p.isComment():
			comments = append(comments, p)
			continue
		case p.tok == tokNumber:
			n, _ := strconv.Atoi(p.text) // The parser has checked it.
			p.text = strconv.Itoa(n)
		case !p.tok.isWord():
		case previous == kwRule, previous == kwAttribute, previous == kwHas && words[len(words)-2].tok == kwUser:
			// A name may look like a keyword.
			p.tok = tokName
		case previous == kwFor:
			p.tok, p.text = tokName, spellScope(r.Scope, p.text)
		default:
			p.text = p.tok.String()
		}
		words = append(words, word{piece: p, comments: comments})
		comments, previous = nil, p.tok
	}
	return words
}

// spellScope corrects the letter case of a scope's name, or of its other name.
func spellScope(s Scope, written string) string {
	if len(written) != len(s.String()) {
		return strings.Replace(s.String(), "Route", "Connector", 1)
	}
	return s.String()
}

// layOut decides where the lines of a rule start.
func layOut(words []word) {
	inIf, line := false, 0
	for i := 1; i < len(words); i++ {
		w := &words[i]
		w.margin = indent
		switch w.tok {
		case kwIf:
			inIf, w.startsLine = true, words[i-1].tok != kwElse
		case kwElse:
			w.startsLine = true
		case kwThen:
			wrap(words[line : i+1])
		case kwAllow, kwDeny:
			if w.startsLine = true; inIf {
				w.margin = indent + indent
			}
		}
		if w.startsLine {
			line = i
		}
	}
}

// wrap breaks a long IF line before each OR outside parentheses or, if it has none,
// before each such AND.
func wrap(line []word) {
	width, depth := len(indent)-1, 0
	var outer []*word
	for i := range line {
		w := &line[i]
		width += 1 + utf8.RuneCountInString(w.text)
		switch {
		case w.tok == tokOpen:
			depth, width = depth+1, width-1
		case w.tok == tokClose:
			depth, width = depth-1, width-1
		case depth == 0 && (w.tok == kwOr || w.tok == kwAnd):
			outer = append(outer, w)
		}
	}
	hasOr := slices.ContainsFunc(outer, func(w *word) bool { return w.tok == kwOr })
	for _, w := range outer {
		w.startsLine = width > lineWidth && (w.tok == kwOr || !hasOr)
	}
}
