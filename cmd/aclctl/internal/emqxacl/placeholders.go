package emqxacl

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// A placeholder stands for one of the client's names in a topic.
type placeholder struct {
	name     dsl.Part // zero if a policy does not have it
	versions Versions // that replace it
}

const (
	commonName      = "cert_common_name"
	attributePrefix = "client_attrs."
)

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

// lookUp returns what a ${...} in a level stands for. If that is nothing, no version replaces it.
func lookUp(written, level string) placeholder {
	variable := written[2 : len(written)-1]
	p := placeholders5[variable]
	if key, ok := strings.CutPrefix(variable, attributePrefix); ok {
		p = placeholder{dsl.Part{Who: dsl.Attribute, Key: key}, since("5.7.0")}
	}
	if written != level {
		p.versions &= since("5.0.17")
	}
	return p
}

// guessFillers takes the file to be meant for the versions that replace its placeholders.
// A ${...} is the surer sign, since a %u is often left over from an upgrade.
func (im *importer) guessFillers() {
	im.fillers = im.versions
	eachLevel := func(visit func(level string, at int)) {
		for _, im.current = range im.rules {
			for _, t := range im.current.topics {
				for _, level := range strings.Split(t.text, "/") {
					if !t.eq {
						visit(level, t.at)
					}
				}
			}
		}
	}
	eachLevel(func(level string, _ int) {
		for _, written := range placeholderForm.FindAllString(level, -1) {
			im.fillers = cmp.Or(im.fillers&lookUp(written, level).versions, im.fillers)
		}
	})
	eachLevel(func(level string, _ int) { im.fillers = cmp.Or(im.fillers&placeholders4[level].versions, im.fillers) })
	eachLevel(func(level string, at int) {
		im.warnOfGuess(level, placeholders4[level], at)
		for _, written := range placeholderForm.FindAllString(level, -1) {
			im.warnOfGuess(written, lookUp(written, level), at)
		}
	})
}

// warnOfGuess is for a placeholder that only some of the file's versions replace.
func (im *importer) warnOfGuess(written string, p placeholder, at int) {
	if !im.versions.some(p.versions) || im.versions.all(p.versions) {
		return
	}
	replaced := im.fillers.all(p.versions)
	kind, effect := imported.Narrower, "less"
	if replaced == (im.current.verdict == dsl.Allow) {
		kind, effect = imported.Wider, "more"
	}
	reading := "is replaced, though to other versions it is plain text"
	if !replaced {
		reading = "is plain text, though other versions replace it"
	}
	if im.First(written + effect) {
		im.warn(kind, at, fmt.Sprintf("here and below the version is guessed: as in EMQX %s, %s %s, so the policy may grant %s than EMQX did; %s",
			im.fillers, written, reading, effect, nameVersion))
	}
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
	for i, level := range strings.Split(topic, "/") {
		if i > 0 {
			t = append(t, piece{text: "/"})
		}
		if p, ok := placeholders4[level]; ok && im.fillers.all(p.versions) {
			t = append(t, piece{level, true, p.name})
			continue
		}
		from := 0
		for _, m := range placeholderForm.FindAllStringIndex(level, -1) {
			written := level[m[0]:m[1]]
			p := lookUp(written, level)
			t, from = append(t, piece{text: level[from:m[0]]}, piece{written, im.fillers.all(p.versions), p.name}), m[1]
		}
		t = append(t, piece{text: level[from:]})
	}
	im.checkTemplate(t, at)
	return t
}

func (im *importer) checkTemplate(t template, at int) {
	// EMQX disables an unknown placeholder by escaping it and parsing the topic again,
	// which in some versions changes what an attribute's means.
	fragile := slices.IndexFunc(t, func(p piece) bool { return p.variable && p.isClientAttribute() })
	for _, p := range t {
		switch {
		case p.variable && p.isClientAttribute() && (p.name.Key == "" || strings.Contains(p.name.Key, ".")):
			im.errorf(at, "%s names no attribute", textfile.Quote(p.text))
		case p.variable:
		case p.text == "${$}" || strings.HasPrefix(p.text, "${."):
			im.errorf(at, "the notation %s is not read, since EMQX's versions differ on it", textfile.Quote(p.text))
		case fragile >= 0 && placeholderForm.MatchString(p.text):
			im.errorf(at, "%s is no placeholder, and beside it EMQX's versions differ on %s", textfile.Quote(p.text), textfile.Quote(t[fragile].text))
		case strayForm.MatchString(p.text):
			im.warnOnce(at, fmt.Sprintf("here and below %s is plain text, as it is to EMQX %s", textfile.Quote(strayForm.FindString(p.text)), im.fillers))
		}
	}
}

// strayForm finds what looks like a placeholder and is none.
var strayForm = regexp.MustCompile(`%[uc]\b|\$\{[\w.-]+\}`)

func (p piece) isClientAttribute() bool { return strings.Contains(p.text, attributePrefix) }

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
	if im.fillers.some(version5On) {
		texts = append(texts, "")
	}
	if im.fillers.some(namesSpanLevels) && (name == user || name.Key == commonName) {
		texts = append(texts, "undefined")
	}
	if name == user && im.fillers.some(version4&^missingNameEndsRule) {
		texts = append(texts, "%u")
	}
	if name == user && im.fillers.some(version5On&^namesSpanLevels) {
		texts = append(texts, "${username}")
	}
	return texts
}
