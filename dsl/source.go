package dsl

import (
	"bytes"
	"fmt"
	"slices"
	"sort"
	"sync"

	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
	"github.com/topicacl/topicacl/internal/limit/regex"
)

// A Source is the decoded text of a policy file. It is safe for concurrent use.
type Source struct {
	name     string
	text     string // of a notebook, its LoT cells one below the other
	cells    []cell
	warnings []*Error // from decoding
	index    func() *textfile.Index
}

// A cell is a stretch of a source's text that is read by itself: a cell of a
// notebook, or the whole of any other file.
type cell struct {
	number     int // see Position.Cell
	start, end int
	json       span // of the cell's value in the notebook
}

type span struct{ start, end int }

// NewSource decodes a policy file, in UTF-8 or UTF-16. A name that ends in .lotnb
// makes it a notebook. Its error is an [ErrorList].
//
// The Source, and the strings in rules scanned from it, may share memory with
// data, which must not change while they are in use.
func NewSource(name string, data []byte) (*Source, error) {
	text, enc, fault := textfile.Decode(data)
	s := newSource(name, text, []cell{{end: len(text)}})
	if fault == nil && enc.IsUTF16() && (bytes.Contains(data, []byte("DEFINE ")) || bytes.Contains(data, []byte("define "))) {
		// Read as UTF-16 it is a long word, which a comment or an entity would hide.
		fault = textfile.Errorf(0, "the file is UTF-16 with UTF-8 text added to it; save all of it as UTF-8")
	}
	switch {
	case fault != nil:
		return nil, s.errorList(fault)
	case textfile.IsNotebook(name):
		return readNotebook(s)
	}
	start := lexer{src: text}
	if start.next(); start.tok != kwDefine && start.tok != tokEnd {
		if kind := textfile.KindOf(text); kind != "" && kind != textfile.Policy {
			return nil, s.errorList(textfile.Errorf(start.start, "the file is %s", kind))
		}
	}
	return s, nil
}

func newSource(name, text string, cells []cell) *Source {
	index := sync.OnceValue(func() *textfile.Index { return textfile.NewIndex(text) })
	return &Source{name: name, text: text, cells: cells, index: index}
}

// Name returns the name that the source was given.
func (s *Source) Name() string { return s.name }

// Text returns the decoded text, in which each [Pos] is a byte offset. Of a notebook it is
// the LoT cells, each followed by a newline.
func (s *Source) Text() string { return s.text }

// Position returns the line and column of p. The first call indexes the text;
// later ones take constant time.
func (s *Source) Position(p Pos) Position {
	offset := s.offset(p)
	at := s.index().Locate(offset)
	pos := Position{File: s.name, Line: at.Line, Column: at.Column}
	if i := sort.Search(len(s.cells), func(i int) bool { return s.cells[i].start > offset }); i > 0 {
		c := s.cells[i-1]
		pos.Cell = c.number
		pos.Line -= s.index().Locate(c.start).Line - 1
	}
	return pos
}

func (s *Source) offset(p Pos) int { return min(max(int(p), 0), len(s.text)) }

func (s *Source) errorAt(p Pos, msg string) *Error {
	return &Error{Position: s.Position(p), Msg: msg, Excerpt: textfile.Excerpt(s.text, s.offset(p))}
}

func (s *Source) errorList(fault *textfile.Error) ErrorList {
	return ErrorList{s.errorAt(Pos(fault.Offset), fault.Msg)}
}

// Scan calls each for every sound rule, in order, until it returns false. The rule
// and its conditions are overwritten after the call; its strings stay valid.
//
// Scan reads on after a fault, to report up to 50 in an [ErrorList]. The rules
// are a policy only if the error is nil. It allocates nothing per rule, except for
// strings with escapes and for regular expressions.
func (s *Source) Scan(each func(*Rule) bool) (warnings []*Error, err error) {
	return s.scan(nodes{}, each)
}

func (s *Source) scan(memory nodes, each func(*Rule) bool) ([]*Error, error) {
	p := parser{source: s, nodes: memory, regexes: new(regex.Checker), warnings: slices.Clone(s.warnings)}
	for _, c := range s.cells {
		if !p.entities(c, each) {
			break
		}
	}
	if p.errs != nil {
		return p.warnings, p.errs
	}
	return p.warnings, nil
}

// A File is a parsed policy file.
type File struct {
	Source   *Source
	Rules    []*Rule
	Warnings []*Error
}

// Parse returns the rules of a policy file, which is decoded as by [NewSource].
// The result shares no memory with data. Its error is an [ErrorList]. Two rules
// may have one name: that is a fault of a policy, which may span files.
func Parse(name string, data []byte) (*File, error) {
	if len(data) <= limit.SourceBytes {
		data = bytes.Clone(data)
	}
	s, err := NewSource(name, data)
	if err != nil {
		return nil, err
	}
	f := &File{Source: s}
	var rules slab[Rule]
	f.Warnings, err = s.scan(nodes{keep: true}, func(r *Rule) bool {
		kept := &rules.take(1)[0]
		*kept = *r
		f.Rules = append(f.Rules, kept)
		return len(f.Rules) <= limit.Rules
	})
	if err != nil {
		return nil, err
	}
	if len(f.Rules) > limit.Rules {
		return nil, ErrorList{s.errorAt(f.Rules[limit.Rules].Pos, fmt.Sprintf("more than the limit of %d rules", limit.Rules))}
	}
	return f, nil
}
