package coreflux

import (
	"regexp"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/files/lottext"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// A file is a parsed file.
type file struct {
	*dsl.File
	rules []*rule
	cells []cell
}

// A cell is a LoT cell of a notebook, or the whole of any other file.
type cell struct {
	start, end int
	prose      string // of the text cell directly before it
}

func readFile(given decide.File, opts Options) (*file, error) {
	parsed, err := dsl.Parse(given.Name, given.Data)
	if err != nil {
		return nil, err
	}
	// The import has its own word on a rule that would be read in another scope.
	parsed.Warnings = slices.DeleteFunc(parsed.Warnings, func(w *dsl.Error) bool { return strings.Contains(w.Msg, "$SYS is read as") })
	f, reading := &file{File: parsed}, decide.Opposite
	if opts.Before214 {
		reading = decide.Abstain
	}
	for _, r := range parsed.Rules {
		f.rules = append(f.rules, &rule{Rule: analysis.NewRule(r, parsed.Source, reading)})
	}
	if f.cells = []cell{{end: len(f.Source.Text())}}; textfile.IsNotebook(given.Name) {
		notebook, _, _ := textfile.Decode(given.Data) // Parse has checked it.
		f.cells = cellsOf(notebook)
	}
	return f, nil
}

// cellsOf places the cells of a sound notebook in its [dsl.Source.Text].
func cellsOf(notebook string) (cells []cell) {
	at, prose := 0, ""
	_ = lottext.ReadNotebook(notebook, func(c lottext.Cell) {
		if c.IsLoT() {
			cells = append(cells, cell{at, at + len(c.Value), prose})
			at += len(c.Value + "\n")
		}
		if prose = ""; c.Kind == lottext.Prose {
			prose = c.Value
		}
	})
	return cells
}

// splitGap splits the text between two rules into the other entities and the comments
// around them.
func splitGap(gap string) (before, entities, after string) {
	entities = lottext.SkipComments(gap, lottext.IsSpace)
	for rest := entities; rest != ""; rest = lottext.SkipComments(after, lottext.IsSpace) {
		after = rest[lottext.LineEnd(rest, 0):]
	}
	after = after[len(entityTail.FindString(after)):]
	if _, err := dsl.Parse("", []byte(after)); err != nil {
		after = "" // It only looked like comments.
	}
	return gap[:len(gap)-len(entities)], entities[:len(entities)-len(after)], after
}

// entityTail matches the comments after an entity that are still its own, and may hold an old
// password: what turns out to be inside a long string, and then the indented lines.
var entityTail = regexp.MustCompile(`^(?:(?s:.*)(?:"""|''')[^\r\n]*)?(?:(?:\r\n?|\n)[\pZ\t]+[^\pZ\s][^\r\n]*)*`)

var entityHead = regexp.MustCompile(`(?i)(?:^|[\r\n])[\pZ\t]*(DEFINE[\pZ\t]+\w+(?:[\pZ\t]+[\pL\pN_.-]+)?)`)
