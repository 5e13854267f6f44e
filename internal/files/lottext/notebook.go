package lottext

import (
	"fmt"
	"strings"

	"github.com/topicacl/topicacl/internal/files/strictjson"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// The kinds of notebook cell.
const (
	Prose = 1
	Code  = 2
)

// A Cell is a cell of a notebook.
type Cell struct {
	Number          int // from 1
	Kind            int
	Language, Value string

	Offset, ValueStart, ValueEnd int // in the notebook's JSON
}

// IsLoT reports whether the cell's rules count.
func (c Cell) IsLoT() bool { return c.Kind == Code && c.Language == "lot" }

// ReadNotebook calls each for every cell. They are a notebook only if it returns nil.
func ReadNotebook(text string, each func(Cell)) *textfile.Error {
	r, number, inCell := strictjson.NewReader(text), 0, false
	eachCell(r, text, func() {
		number++
		c := readCell(r)
		c.Number, inCell = number, r.Failed()
		each(c)
	})
	fault := r.Close()
	if fault != nil && inCell {
		fault.Msg = fmt.Sprintf("cell %d: %s", number, fault.Msg)
	}
	return fault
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
func readCell(r *strictjson.Reader) Cell {
	c, found := Cell{Offset: r.Offset()}, 0
	r.Object(func(key string, offset int) {
		at := r.Offset()
		switch key {
		case "kind":
			if c.Kind = r.Int(); c.Kind != Prose && c.Kind != Code {
				r.Failf(at, "the kind is 1 for text or 2 for code, not %d", c.Kind)
			}
		case "language":
			if c.Language = r.Text(); c.Language != "lot" && strings.EqualFold(strings.TrimSpace(c.Language), "lot") {
				r.Failf(at, `write the language %s as "lot"`, textfile.Quote(c.Language))
			}
		case "value":
			c.Value = r.Text()
			c.ValueStart, c.ValueEnd = at, r.End()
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
		r.Failf(c.Offset, `a cell needs the keys "kind", "language" and "value"`)
	}
	return c
}
