package coreflux

import (
	"strings"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/located"
	"github.com/topicacl/topicacl/internal/files/lottext"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

var newlines = strings.NewReplacer("\r\n", "\n", "\r", "\n")

func (im *importer) write() {
	if im.Before214 {
		im.comment("Imported from the files of a Coreflux broker older than 2.14.")
	} else {
		im.comment("Imported from the files of a Coreflux broker, version 2.14 or later.")
	}
	im.comment("An IF without ELSE must abstain, as it does by default.")
	for _, f := range im.files {
		im.writeFile(f)
	}
	for _, a := range im.added {
		im.out.WriteString("\n\n")
		im.comment(a.comment)
		im.out.WriteString(a.String())
		im.written = append(im.written, a.Rule)
	}
}

// comment writes any text as comment lines.
func (im *importer) comment(text string) {
	im.endLine()
	for _, line := range strings.Split(newlines.Replace(strings.TrimSpace(text)), "\n") {
		im.out.WriteString(imported.Comment(line))
	}
}

func (im *importer) endLine() {
	if s := strings.TrimRight(im.out.String(), " \t"); s != "" && !strings.HasSuffix(s, "\n") {
		im.out.WriteString("\n")
	}
}

func (im *importer) warn(w imported.Warning) {
	im.endLine()
	im.out.WriteString(im.Warn(w))
}

func (im *importer) copy(text string) { im.out.WriteString(newlines.Replace(text)) }

func (im *importer) writeFile(f *file) {
	im.out.WriteString("\n\n")
	im.comment("From " + textfile.Printable(f.Source.Name()) + ":")
	for _, w := range f.Warnings {
		im.warn(imported.Warning{Kind: imported.Note, At: w})
	}
	rules := f.rules
	for _, c := range f.cells {
		im.out.WriteString("\n\n")
		inCell := func() bool { return len(rules) > 0 && int(rules[0].Pos) < c.end }
		if c.prose != "" && inCell() {
			im.comment(c.prose)
		}
		from := c.start
		for ; inCell(); rules = rules[1:] {
			im.writeGap(f, from, int(rules[0].Pos))
			from = im.writeRule(rules[0], f.Source.Text()[:c.end])
		}
		im.writeGap(f, from, c.end)
	}
}

// writeGap keeps the comments between rules, and only the names of other entities. Those
// do nothing here, and a route's text may hold a password.
func (im *importer) writeGap(f *file, from, to int) {
	before, entities, after := splitGap(f.Source.Text()[from:to])
	im.copy(before)
	if entities == "" {
		return
	}
	if im.First("entities " + f.Source.Name()) {
		im.warn(imported.Warning{Kind: imported.Note, At: located.Error(f.Source, dsl.Pos(from+len(before)),
			"this entity is left out, like all others in the file but rules: topicacl runs no actions, models or routes")})
	}
	for _, head := range entityHead.FindAllStringSubmatch(entities, -1) {
		im.comment("Left out: " + head[1])
	}
	im.copy(after)
}

// writeRule writes r with the comments on its last line, and returns where those end.
func (im *importer) writeRule(r *rule, text string) (end int) {
	end = len(text) - len(lottext.SkipComments(text[r.End:], func(c rune) bool { return lottext.IsSpace(c) && c != '\n' && c != '\r' }))
	for _, w := range r.warnings {
		im.warn(w)
	}
	if r.leftOut {
		im.comment(text[r.Pos:end])
		return end
	}
	im.copy(text[r.Pos:end])
	if r.Else != r.Otherwise {
		im.out.WriteString("\nELSE " + r.Otherwise.String() + " // implied in Coreflux\n")
	}
	meant := *r.Rule.Rule
	meant.Else = r.Otherwise
	im.written = append(im.written, &meant)
	return end
}
