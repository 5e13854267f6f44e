package dsl

import (
	"fmt"
	"strings"

	"github.com/topicacl/topicacl/internal/files/lottext"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
)

// readNotebook returns the LoT cells of the notebook whose JSON is in file.
func readNotebook(file *Source) (*Source, error) {
	if len(file.text) > limit.NotebookBytes {
		return nil, ErrorList{{
			Position: Position{File: file.name, Line: 1, Column: 1},
			Msg:      fmt.Sprintf("the notebook is larger than the limit of %d MiB; put the rules in a .lot file", limit.NotebookBytes>>20),
		}}
	}
	var (
		text     strings.Builder
		cells    []cell
		warnings []*Error
	)
	fault := lottext.ReadNotebook(file.text, func(c lottext.Cell) {
		switch {
		case c.IsLoT():
			cells = append(cells, cell{c.Number, text.Len(), text.Len() + len(c.Value), span{c.ValueStart, c.ValueEnd}})
			text.WriteString(c.Value)
			text.WriteByte('\n')
		case (c.Kind == lottext.Code || c.Language == "lot") && len(warnings) < limit.Errors && mentionsRule(c.Value):
			warnings = append(warnings, file.errorAt(Pos(c.Offset),
				fmt.Sprintf(`the rule in cell %d has no effect: rules come from cells of kind 2 and language "lot"`, c.Number)))
		}
	})
	if fault != nil {
		return nil, file.errorList(fault)
	}
	s := newSource(file.name, text.String(), cells)
	if i := strings.IndexByte(s.text, 0); i >= 0 {
		return nil, s.errorList(textfile.Errorf(i, "NUL byte"))
	}
	s.warnings = warnings
	return s, nil
}
