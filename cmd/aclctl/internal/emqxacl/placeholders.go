package emqxacl

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// A placeholder stands for one of the client's names in a topic.
type placeholder struct {
	name     dsl.Part // zero if a policy does not have it
	versions Versions // that replace it
}

const commonName = "cert_common_name"

var (
	user     = dsl.Part{Who: dsl.User}
	clientID = dsl.Part{Who: dsl.ClientID}

	// EMQX 4 replaces whole levels only.
	placeholders4 = map[string]placeholder{
		"%u":    {user, version4},
		"%c":    {clientID, version4},
		"%cida": {versions: since("4.4.11") & version4},
		"%cna":  {versions: since("4.4.11") & version4},
	}
	placeholders5 = map[string]placeholder{
		"username": {user, version5On},
		"clientid": {clientID, version5On},
		commonName: {dsl.Part{Who: dsl.Attribute, Key: commonName}, since("5.8.1")},
		"zone":     {versions: since("5.8.2")},
	}
	placeholderForm = regexp.MustCompile(`\$\{(?:\.?([a-zA-Z0-9._]*)|\$)\}`)
)

const escapedDollar = "${$}"

// lookUp returns the placeholder that is written at level[from:to]. If there is none, no version replaces it.
func lookUp(level string, from, to int) placeholder {
	written := level[from:to]
	variable := strings.TrimPrefix(written[2:len(written)-1], ".")
	p := placeholders5[variable]
	if key, ok := strings.CutPrefix(variable, "client_attrs."); ok {
		if p.versions = since("5.7.0"); key != "" && !strings.Contains(key, ".") {
			p.name = dsl.Part{Who: dsl.Attribute, Key: key}
		}
	}
	if written != level {
		p.versions &= since("5.0.17")
	}
	if written[2] == '.' {
		p.versions &= since("5.3.2")
	}
	return p
}

// versionsOfPlaceholders returns the versions that understand the ${...} of a topic.
func versionsOfPlaceholders(topic string) Versions {
	v := anyVersion
	for _, level := range strings.Split(topic, "/") {
		for _, m := range placeholderForm.FindAllStringIndex(level, -1) {
			if p := lookUp(level, m[0], m[1]); p.versions != 0 {
				v &= p.versions
			} else if level[m[0]:m[1]] == escapedDollar {
				v &= since("5.3.2")
			}
		}
	}
	return v
}

// versionsOfEq returns the versions that understand the "eq " before a topic, if it has one.
func versionsOfEq(t term) Versions {
	switch {
	case !strings.HasPrefix(t.text, "eq "):
		return anyVersion
	case t.kind == binaryTerm:
		return version5On
	}
	return since("5.1.2")
}

// A piece of a topic is text, or a placeholder as it was written.
type piece struct {
	text     string
	variable bool
	name     dsl.Part
}

// A template is a topic with its placeholders found.
type template []piece

// templateOf finds the placeholders that the file's versions replace, and warns of those that they do not.
func (im *importer) templateOf(topic string, at int) template {
	var t template
	stray := ""
	for i, level := range strings.Split(topic, "/") {
		if i > 0 {
			t = append(t, piece{text: "/"})
		}
		if p, ok := placeholders4[level]; ok && im.versions.all(p.versions) {
			t = append(t, piece{level, true, p.name})
			continue
		}
		from := 0
		for _, m := range placeholderForm.FindAllStringIndex(level, -1) {
			p, written := lookUp(level, m[0], m[1]), level[m[0]:m[1]]
			known := im.versions.all(p.versions)
			if !known && written != escapedDollar {
				stray = written
			}
			t, from = append(t, piece{text: level[from:m[0]]}, piece{written, known, p.name}), m[1]
		}
		t = append(t, piece{text: level[from:]})
	}
	for i, p := range t {
		// Beside a placeholder that it does not know, EMQX leaves those for attributes as they are.
		t[i].variable = p.variable && (stray == "" || !strings.Contains(p.text, "client_attrs."))
	}
	if slices.ContainsFunc(t, piece.isVariable) && im.versions.all(since("5.3.2")) {
		for i, p := range t {
			if p.text == escapedDollar {
				t[i].text = "$"
			}
		}
	}
	for _, p := range t {
		if m := strayForm.FindString(p.text); !p.variable && stray == "" && m != "" {
			stray = m
		}
	}
	if stray != "" {
		im.warnOnce(at, fmt.Sprintf("here and below %s is plain text, as it is to EMQX %s", textfile.Quote(stray), im.versions))
	}
	return t
}

// strayForm finds what looks like a placeholder and is none.
var strayForm = regexp.MustCompile(`%[uc]\b|\$\{[\w.-]+\}`)

func (p piece) isVariable() bool { return p.variable }

// unknown returns a placeholder for which a policy has no name, or "".
func (t template) unknown() string {
	if i := slices.IndexFunc(t, func(p piece) bool { return p.variable && p.name.Who == 0 }); i >= 0 {
		return t[i].text
	}
	return ""
}

// addNames adds the names in t to a set of them, and stops past the limit.
func (t template) addNames(names []dsl.Part) []dsl.Part {
	for _, p := range t {
		if p.variable && p.name.Who != 0 && len(names) <= maxNames && !slices.Contains(names, p.name) {
			names = append(names, p.name)
		}
	}
	return names
}

// with returns t with a text in the place of a name.
func (t template) with(name dsl.Part, text string) template {
	t = slices.Clone(t)
	for i, p := range t {
		if p.variable && p.name == name {
			t[i] = piece{text: text}
		}
	}
	return t
}

// levels returns the levels of t. One with a name that a policy does not have becomes "+".
func (t template) levels() (levels []level) {
	for {
		n := slices.IndexFunc(t, func(p piece) bool { return p.text == "/" })
		if n < 0 {
			return append(levels, t.level())
		}
		levels, t = append(levels, t[:n].level()), t[n+1:]
	}
}

func (t template) level() level {
	var text strings.Builder
	var parts []dsl.Part
	from := 0
	flush := func() {
		if from < text.Len() {
			parts = append(parts, dsl.Part{Text: text.String()[from:]})
		}
	}
	for _, p := range t {
		if p.variable {
			flush()
			parts, from = append(parts, p.name), text.Len()+len(p.text)
		}
		text.WriteString(p.text)
	}
	switch {
	case parts == nil:
		return level{text: text.String()}
	case t.unknown() != "":
		return level{text: "+"}
	}
	flush()
	return level{text.String(), parts}
}

// standIns returns what EMQX's versions put into a topic for a name that is empty or missing.
func (im *importer) standIns(name dsl.Part) (texts []string) {
	if name == clientID { // The broker assigns one.
		return nil
	}
	if im.versions.some(version5On) {
		texts = append(texts, "")
	}
	if im.versions.some(namesSpanLevels) && (name == user || name.Key == commonName) {
		texts = append(texts, "undefined")
	}
	if name == user && im.versions.some(version4&^missingNameEndsRule) {
		texts = append(texts, "%u")
	}
	if name == user && im.versions.some(version5On&^namesSpanLevels) {
		texts = append(texts, "${username}")
	}
	return texts
}
