package coreflux

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/files/strictjson"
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
	const textCell = 1
	at, prose := 0, ""
	r := strictjson.NewReader(notebook)
	r.List(func() {
		var kind int
		var language, value string
		r.Object(func(key string, _ int) {
			switch key {
			case "kind":
				kind = r.Int()
			case "language":
				language = r.Text()
			case "value":
				value = r.Text()
			default:
				r.Skip()
			}
		})
		if kind != textCell && language == "lot" {
			cells = append(cells, cell{at, at + len(value), prose})
			at += len(value + "\n")
		}
		if prose = ""; kind == textCell {
			prose = value
		}
	})
	return cells
}

func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' }

func lineLength(s string) int {
	if i := strings.IndexAny(s, "\r\n"); i >= 0 {
		return i
	}
	return len(s)
}

// commentLength returns the length of the comment that s starts with, or 0.
func commentLength(s string) int {
	next, _ := utf8.DecodeRuneInString(s[min(len("--"), len(s)):])
	switch {
	case strings.HasPrefix(s, "/*"):
		if body, _, closed := strings.Cut(s[len("/*"):], "*/"); closed {
			return len("/**/") + len(body)
		}
		return len(s)
	case strings.HasPrefix(s, "//"), strings.HasPrefix(s, "#"), s == "--", strings.HasPrefix(s, "--") && isBlank(next):
		return lineLength(s)
	}
	return 0
}

// skipComments returns what follows the comments that s starts with, and the characters
// among them for which blank holds.
func skipComments(s string, blank func(rune) bool) string {
	for n := -1; n != 0; s = s[n:] {
		s = strings.TrimLeftFunc(s, blank)
		n = commentLength(s)
	}
	return s
}

// splitGap splits the text between two rules into the other entities and the comments
// around them.
func splitGap(gap string) (before, entities, after string) {
	entities = skipComments(gap, isBlank)
	for rest := entities; rest != ""; rest = skipComments(after, isBlank) {
		after = rest[lineLength(rest):]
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
