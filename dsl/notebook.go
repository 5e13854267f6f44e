package dsl

import (
	"fmt"
	"strings"

	"github.com/topicacl/topicacl/internal/files/strictjson"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
)

// The kinds of notebook cell.
const (
	markupCell = 1
	codeCell   = 2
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
		number   int
	)
	r := strictjson.NewReader(file.text)
	inCell := false
	eachCell(r, file.text, func() {
		number++
		offset := r.Offset()
		switch kind, language, value, place := readCell(r); {
		case kind == codeCell && language == "lot":
			cells = append(cells, cell{number, text.Len(), text.Len() + len(value), place})
			text.WriteString(value)
			text.WriteByte('\n')
		case (kind == codeCell || language == "lot") && len(warnings) < limit.Errors && mentionsRule(value):
			warnings = append(warnings, file.errorAt(Pos(offset),
				fmt.Sprintf(`the rule in cell %d has no effect: rules come from cells of kind 2 and language "lot"`, number)))
		}
		inCell = r.Failed()
	})
	if fault := r.Close(); fault != nil {
		if inCell {
			fault.Msg = fmt.Sprintf("cell %d: %s", number, fault.Msg)
		}
		return nil, file.errorList(fault)
	}
	s := newSource(file.name, text.String(), cells)
	if i := strings.IndexByte(s.text, 0); i >= 0 {
		return nil, s.errorList(textfile.Errorf(i, "NUL byte"))
	}
	s.warnings = warnings
	return s, nil
}

// eachCell reads a list of cells, or an object that has one.
func eachCell(r *strictjson.Reader, text string, read func()) {
	start, found := r.Offset(), false
	if !strings.HasPrefix(text[start:], "{") {
		r.List(read)
		return
	}
	r.Object(func(key string, offset int) {
		switch {
		case key == "cells":
			found = true
			r.List(read)
		case strings.EqualFold(key, "cells"):
			r.Failf(offset, "write the key %s in lower case", textfile.Quote(key))
		default:
			r.Skip()
		}
	})
	if !found {
		r.Failf(start, `a notebook is a list of cells, or an object with that list under "cells"`)
	}
}

// readCell reads one cell. It refuses those that another reader could take for a
// LoT cell when we do not, or for one with other rules.
func readCell(r *strictjson.Reader) (kind int, language, value string, place span) {
	start, found := r.Offset(), 0
	r.Object(func(key string, offset int) {
		at := r.Offset()
		switch key {
		case "kind":
			if kind = r.Int(); kind != markupCell && kind != codeCell {
				r.Failf(at, "the kind is 1 for text or 2 for code, not %d", kind)
			}
		case "language":
			if language = r.Text(); language != "lot" && strings.EqualFold(strings.TrimSpace(language), "lot") {
				r.Failf(at, `write the language %s as "lot"`, textfile.Quote(language))
			}
		case "value":
			value = r.Text()
			place = span{at, r.End()}
		default:
			if strings.EqualFold(key, "kind") || strings.EqualFold(key, "language") || strings.EqualFold(key, "value") {
				r.Failf(offset, "write the key %s in lower case", textfile.Quote(key))
			}
			r.Skip()
			return
		}
		found++
	})
	if found != 3 {
		r.Failf(start, `a cell needs the keys "kind", "language" and "value"`)
	}
	return kind, language, value, place
}
