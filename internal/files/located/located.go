// Package located makes the errors that show their place in a file.
package located

import (
	"sync"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// Error returns an error, or a warning, at a place in a policy.
func Error(s *dsl.Source, at dsl.Pos, msg string) *dsl.Error {
	return &dsl.Error{Position: s.Position(at), Msg: msg, Excerpt: textfile.Excerpt(s.Text(), int(at))}
}

// A File is the text of a file that is not a policy, for a reader that goes by byte offsets.
type File struct {
	Text  string
	name  string
	index func() *textfile.Index
}

// Decode is [textfile.Decode], with a [dsl.ErrorList] for an error.
func Decode(name string, data []byte) (File, error) {
	text, _, fault := textfile.Decode(data)
	f := File{text, name, sync.OnceValue(func() *textfile.Index { return textfile.NewIndex(text) })}
	return f, f.Refuse(fault)
}

// Position returns the line and column of an offset.
func (f File) Position(offset int) dsl.Position {
	at := f.index().Locate(offset)
	return dsl.Position{File: f.name, Line: at.Line, Column: at.Column}
}

// Line returns the line of an offset.
func (f File) Line(offset int) int { return f.Position(offset).Line }

// ErrorAt returns an error, or a warning, at an offset.
func (f File) ErrorAt(offset int, msg string) *dsl.Error {
	return &dsl.Error{Position: f.Position(offset), Msg: msg, Excerpt: textfile.Excerpt(f.Text, offset)}
}

// Refuse returns a [dsl.ErrorList] of the fault, or nil if that is nil.
func (f File) Refuse(fault *textfile.Error) error {
	if fault == nil {
		return nil
	}
	return dsl.ErrorList{f.ErrorAt(fault.Offset, fault.Msg)}
}
