// Package mosquittoacl turns a Mosquitto 2 acl_file into LoT rules with the same
// verdicts on publishing and delivery. Where they cannot be the same, the rules
// deny, and a warning says so.
package mosquittoacl

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported/cond"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/located"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
)

const header = `// Imported from a Mosquitto acl_file. The priorities keep Mosquitto's order: a user's
// denies (100) and grants (200), then the denies (400) and grants (500) of patterns.
// An IF without ELSE must abstain, as it does by default.

`

// maxLines bounds the topic and pattern lines, most of which become two rules.
const maxLines = limit.Rules / 2

// A Version is a series of Mosquitto's releases.
type Version string

// The versions.
const (
	Unknown   Version = "" // read as 2.0, with a warning where 2.1 differs
	Version20 Version = "2.0"
	Version21 Version = "2.1" // takes %u and %c for names only as whole levels
)

// ParseVersion returns the series of a release such as 2.0 or 2.1.2.
func ParseVersion(text string) (Version, error) {
	m := regexp.MustCompile(`^v?(2\.[01])(\.\d+)?$`).FindStringSubmatch(text)
	if m == nil {
		return Unknown, fmt.Errorf("want 2.0 or 2.1, or a release such as 2.1.2, not %q", text)
	}
	return Version(m[1]), nil
}

// Import translates the acl_file in data. Its error is a [dsl.ErrorList].
func Import(name string, data []byte, version Version) (*imported.Report, error) {
	file, err := located.Decode(name, data)
	if err != nil {
		return nil, err
	}
	im := importer{File: file, version: version}
	if fault := im.survey(); fault != nil {
		return nil, file.Refuse(fault)
	}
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
	return &im.Report, im.flush()
}

// flush moves what has been written to the policy. Formatting takes many times the memory of
// its text, so it is done a piece at a time.
func (im *importer) flush() error {
	text, err := dsl.Format(imported.Name, im.out.Bytes())
	if len(im.Policy) > 0 && len(text) > 0 {
		im.Policy = append(im.Policy, '\n')
	}
	im.Policy = append(im.Policy, text...)
	if im.out.Reset(); len(im.Policy) > limit.SourceBytes || im.written > limit.Rules {
		im.full = true
		return fmt.Errorf("the policy would pass the limit of %d rules or %d MiB", limit.Rules, limit.SourceBytes>>20)
	}
	return err
}

type importer struct {
	imported.Report
	located.File

	version Version
	line    line
	out     bytes.Buffer // what is not in the policy yet
	written int          // rules
	full    bool         // the policy has passed a limit
	granted []dsl.Scope  // in which a pattern line grants

	slashUser, dollarUser string // of some user line: with a "/", and starting with "$"
}

// survey finds the users with odd names, and refuses a file that is too long.
func (im *importer) survey() *textfile.Error {
	for rest, lines := im.Text, 0; rest != ""; {
		offset := len(im.Text) - len(rest)
		var text string
		text, rest, _ = strings.Cut(rest, "\n")
		kind, name := cutWord(text)
		if kind == topicLine || kind == patternLine {
			if lines++; lines > maxLines {
				return textfile.Errorf(offset, "the file has more than the limit of %d topic and pattern lines", maxLines)
			}
		}
		if kind == userLine && strings.Contains(name, "/") {
			im.slashUser = name
		}
		if kind == userLine && strings.HasPrefix(name, "$") {
			im.dollarUser = name
		}
	}
	return nil
}

func (im *importer) lines() (errs dsl.ErrorList) {
	for rest := im.Text; rest != "" && len(errs) < limit.Errors && !im.full; {
		im.line = line{number: im.line.number + 1, offset: len(im.Text) - len(rest), user: im.line.user, section: im.line.section}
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
	for _, msg := range l.surprises() {
		im.warn(imported.Note, msg)
	}
	if l.kind == topicLine && l.user == "" && im.First("no user line") {
		im.warn(imported.Note, "topic lines before the first user line are only for anonymous clients, here as in Mosquitto; "+
			"in VerneMQ, whose files look the same, they are for everyone, and for that write pattern in place of topic")
	}
	im.warnOfVersions()
	if l.kind == userLine {
		return imported.Check(&dsl.Rule{Name: "User", Scope: dsl.Publish, Branches: im.forUser(0, dsl.Deny).Branches})
	}
	rules := im.rules(targetOf(l, im.version))
	for _, r := range rules {
		if err := imported.Check(r); err != nil {
			return err
		}
		im.out.WriteString(r.String() + "\n\n")
	}
	const piece = 1 << 16
	if im.written += len(rules); len(rules) > 0 && im.out.Len() > piece {
		return im.flush()
	}
	return nil
}

// warnOfVersions is for a placeholder that is only a part of its level.
func (im *importer) warnOfVersions() {
	l := &im.line
	if l.kind != patternLine || !slices.ContainsFunc(strings.Split(l.topic, "/"), holdsPlaceholder) {
		return
	}
	const differ = "Mosquitto 2.0 fills in %u and %c inside a level, as these rules do, but 2.1 takes them for text, so it "
	const ask = "; name the version with --mosquitto-version"
	switch {
	case im.version == Version21:
		im.warn(imported.Note, "inside a level, %u and %c are plain text to Mosquitto 2.1, and so they are here")
	case im.version == Version20:
	case l.access == deny:
		im.warn(imported.Narrower, differ+"may have granted more"+ask)
	default:
		im.warn(imported.Wider, differ+"granted less"+ask)
	}
}
