// Package imported holds what the importers of other brokers' files have in common.
package imported

import (
	"errors"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// A Source is the decoded text of a file, for an importer that reads it by offsets.
type Source struct {
	name, text string
	index      *textfile.Index
}

// NewSource indexes the text of the file of that name.
func NewSource(name, text string) Source { return Source{name, text, textfile.NewIndex(text)} }

// Line returns the line of a byte offset.
func (s Source) Line(offset int) int { return s.index.Locate(offset).Line }

// ErrorAt returns an error, or a warning, at a byte offset.
func (s Source) ErrorAt(offset int, msg string) *dsl.Error {
	at := s.index.Locate(offset)
	return &dsl.Error{
		Position: dsl.Position{File: s.name, Line: at.Line, Column: at.Column},
		Msg:      msg,
		Excerpt:  textfile.Excerpt(s.text, offset),
	}
}

// A Result is an imported policy.
type Result struct {
	Policy   []byte
	Warnings []*dsl.Error
	// Lossy reports that clients with ordinary names, too, may be denied what the
	// other broker grants them.
	Lossy bool
}

// Check returns what keeps LoT from expressing r.
func Check(r *dsl.Rule) error {
	_, err := dsl.Parse("", []byte(r.String()))
	if fault := (*dsl.Error)(nil); errors.As(err, &fault) {
		return errors.New(fault.Msg)
	}
	return err
}
