// Package mosquittoacl turns a Mosquitto 2.0 acl_file into LoT rules with the same
// verdicts on publishing and delivery. Where they cannot be the same, the rules
// deny, and a warning says so.
package mosquittoacl

import (
	"bytes"
	"strings"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported/cond"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/located"
	"github.com/topicacl/topicacl/internal/limit"
)

const header = `// Imported from a Mosquitto acl_file. The priorities keep Mosquitto's order: a user's
// denies (100) and grants (200), then the denies (400) and grants (500) of patterns.
// An IF without ELSE must abstain, as it does by default.

`

// Import translates the acl_file in data. Its error is a [dsl.ErrorList].
func Import(name string, data []byte) (*imported.Report, error) {
	file, err := located.Decode(name, data)
	if err != nil {
		return nil, err
	}
	im := importer{File: file}
	im.findOddUsers()
	im.out.WriteString(header)
	if errs := im.lines(); errs != nil {
		return nil, errs
	}
	if len(im.granted) > 0 {
		im.out.WriteString("// Mosquitto grants nothing by pattern to a client with a wildcard in its name or id.\n")
	}
	for _, scope := range im.granted {
		r := cond.Rule(wildcardNames, cond.Matches(`[+#]`, user, clientID), dsl.Deny)
		r.Name, r.Scope = "WildcardNames"+scope.String(), scope
		im.out.WriteString(r.String() + "\n\n")
	}
	im.Policy, err = dsl.Format(imported.Name, im.out.Bytes())
	return &im.Report, err
}

type importer struct {
	imported.Report
	located.File

	line    line
	out     bytes.Buffer
	granted []dsl.Scope // in which a pattern line grants

	slashUser, dollarUser string // of some user line: with a "/", and starting with "$"
}

func (im *importer) findOddUsers() {
	for rest := im.Text; rest != ""; {
		var text string
		text, rest, _ = strings.Cut(rest, "\n")
		kind, name := cutWord(text)
		if kind == userLine && strings.Contains(name, "/") {
			im.slashUser = name
		}
		if kind == userLine && strings.HasPrefix(name, "$") {
			im.dollarUser = name
		}
	}
}

func (im *importer) lines() (errs dsl.ErrorList) {
	for rest := im.Text; rest != "" && len(errs) < limit.Errors; {
		im.line = line{number: im.line.number + 1, offset: len(im.Text) - len(rest), user: im.line.user}
		im.line.text, rest, _ = strings.Cut(rest, "\n")
		im.line.text = strings.TrimRight(im.line.text, blanks)
		err := im.line.parse()
		if err == nil {
			err = im.translate()
		}
		if err != nil {
			errs = append(errs, im.ErrorAt(im.line.offset, err.Error()))
		}
	}
	return errs
}

// warn reports on the current line.
func (im *importer) warn(kind imported.Kind, msg string) {
	im.out.WriteString(im.Warn(imported.Warning{Kind: kind, At: im.ErrorAt(im.line.offset, msg)}))
}

func (im *importer) comment(text string) { im.out.WriteString(imported.Comment(text)) }

func (im *importer) translate() error {
	l := &im.line
	switch {
	case l.text == "":
		im.out.WriteString("\n")
		return nil
	case l.kind == "":
		im.comment(strings.TrimPrefix(l.text[1:], " "))
		return nil
	}
	im.comment(strings.TrimLeft(l.text, " "))
	if msg := l.surprise(); msg != "" {
		im.warn(imported.Note, msg)
	}
	if l.kind == userLine {
		return imported.Check(&dsl.Rule{Name: "User", Scope: dsl.Publish, Branches: im.forUser(0, dsl.Deny).Branches})
	}
	for _, r := range im.rules(targetOf(l)) {
		if err := imported.Check(r); err != nil {
			return err
		}
		im.out.WriteString(r.String() + "\n\n")
	}
	return nil
}
