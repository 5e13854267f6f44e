package dsl

import (
	"fmt"
	"strings"

	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
)

// A Position is a place in a file, as people count.
type Position struct {
	File   string
	Cell   int // of a notebook, counting cells of every kind from 1; otherwise 0
	Line   int // from 1, within the cell if there is one
	Column int // from 1, in characters
}

// String returns "file:line:column", or "file:cell N:line:column" in a notebook.
// Without a line it returns the file's name.
func (p Position) String() string {
	file := textfile.Printable(p.File)
	switch {
	case p.Line == 0:
		return file
	case p.Cell != 0:
		return fmt.Sprintf("%s:cell %d:%d:%d", file, p.Cell, p.Line, p.Column)
	}
	return fmt.Sprintf("%s:%d:%d", file, p.Line, p.Column)
}

// An Error is a fault, or a warning, at a place in a file.
type Error struct {
	Position
	Msg string
	// Excerpt is the source line and, below it, a caret, or "" if there is nothing
	// to show. It is short and holds no control characters but its one newline.
	Excerpt string
}

// Error returns "position: message" and, on further lines, the excerpt.
func (e *Error) Error() string {
	head := fmt.Sprintf("%s: %s", e.Position, e.Msg)
	if e.Excerpt == "" {
		return head
	}
	return head + strings.ReplaceAll("\n"+e.Excerpt, "\n", "\n    ")
}

// An ErrorList holds the faults of a load, in the order of the text.
type ErrorList []*Error //nolint:errname // The name that go/scanner made familiar.

// Error returns all the errors, one below the other.
func (l ErrorList) Error() string {
	lines := make([]string, len(l), len(l)+1)
	for i, e := range l {
		lines[i] = e.Error()
	}
	if len(l) >= limit.Errors {
		lines = append(lines, fmt.Sprintf("too many errors; stopped after %d", len(l)))
	}
	return strings.Join(lines, "\n")
}

// Unwrap lets errors.As find the first [Error].
func (l ErrorList) Unwrap() []error {
	errs := make([]error, len(l))
	for i, e := range l {
		errs[i] = e
	}
	return errs
}
