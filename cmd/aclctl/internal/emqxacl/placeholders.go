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

// A piece of a topic's level is plain text, or what some versions take for a placeholder.
type piece struct {
	text     string
	name     dsl.Part // that it stands for; zero if a policy does not have it
	versions Versions // that replace it
}

const (
	commonName      = "cert_common_name"
	attributePrefix = "client_attrs."
)

var (
	user     = dsl.Part{Who: dsl.User}
	clientID = dsl.Part{Who: dsl.ClientID}

	// EMQX 4 replaces whole levels only. Before 4.4.11 it took the last two for text.
	placeholders4 = map[string]dsl.Part{"%u": user, "%c": clientID, "%cida": {}, "%cna": {}}
	placeholders5 = map[string]piece{
		"username": {name: user, versions: version5On},
		"clientid": {name: clientID, versions: version5On},
		commonName: {name: dsl.Part{Who: dsl.Attribute, Key: commonName}, versions: since("5.8.1")},
		"zone":     {versions: since("5.8.2")},
	}
	placeholderForm = regexp.MustCompile(`\$\{(?:\.?([a-zA-Z0-9._]*)|\$)\}`)
)

// piecesOf cuts a level at each ${...}.
func piecesOf(level string) (pieces []piece) {
	if name, ok := placeholders4[level]; ok {
		return []piece{{level, name, version4}}
	}
	from := 0
	for _, m := range placeholderForm.FindAllStringIndex(level, -1) {
		variable := level[m[0]+len("${") : m[1]-len("}")]
		p := placeholders5[variable]
		if key, ok := strings.CutPrefix(variable, attributePrefix); ok {
			p = piece{name: dsl.Part{Who: dsl.Attribute, Key: key}, versions: since("5.7.0")}
		}
		if p.text = level[m[0]:m[1]]; p.text != level {
			p.versions &= since("5.0.17")
		}
		pieces, from = append(pieces, piece{text: level[from:m[0]]}, p), m[1]
	}
	return append(pieces, piece{text: level[from:]})
}

// guessFillers takes the file to be meant for the versions that replace its placeholders.
// A ${...} is the surer sign, since a %u is often left over from an upgrade.
func (im *importer) guessFillers() {
	im.fillers = im.versions
	for _, sign := range []Versions{version5On, version4} {
		im.eachPiece(func(p piece, _ int) { im.fillers = cmp.Or(im.fillers&p.versions&sign, im.fillers) })
	}
	im.eachPiece(im.warnOfGuess)
}

func (im *importer) eachPiece(visit func(p piece, at int)) {
	for _, im.current = range im.rules {
		for _, t := range im.current.topics {
			if t.eq {
				continue
			}
			for _, level := range strings.Split(t.text, "/") {
				for _, p := range piecesOf(level) {
					visit(p, t.at)
				}
			}
		}
	}
}

// warnOfGuess is for a placeholder that only some of the file's versions replace.
func (im *importer) warnOfGuess(p piece, at int) {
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
	if im.First(p.text + effect) {
		im.warn(kind, at, fmt.Sprintf("here and below the version is guessed: as in EMQX %s, %s %s, so the policy may grant %s than EMQX did; %s",
			im.fillers, p.text, reading, effect, nameVersion))
	}
}

// placeholders are those of a topic that the file's versions replace.
type placeholders []piece

// levelsOf returns the levels of a topic and its placeholders. A level with a name that a
// policy does not have becomes "+".
func (im *importer) levelsOf(t topicTerm) (levels []level, replaced placeholders) {
	var plain []string
	for _, text := range strings.Split(t.text, "/") {
		var parts []dsl.Part
		from := len(replaced)
		for _, p := range piecesOf(text) {
			if im.fillers.all(p.versions) {
				parts, replaced = append(parts, p.name), append(replaced, p)
			} else {
				parts, plain = append(parts, dsl.Part{Text: p.text}), append(plain, p.text)
			}
		}
		if replaced[from:].unknown() != "" {
			parts = []dsl.Part{{Text: "+"}}
		}
		levels = append(levels, newLevel(text, parts))
	}
	im.checkPlaceholders(replaced, plain, t.at)
	return levels, replaced
}

// checkPlaceholders also warns of what looks like one in the plain text around them.
func (im *importer) checkPlaceholders(replaced placeholders, plain []string, at int) {
	// EMQX disables an unknown placeholder by escaping it and parsing the topic again,
	// which in some versions changes what an attribute's means.
	fragile := slices.IndexFunc(replaced, piece.isClientAttribute)
	for _, p := range replaced {
		if p.isClientAttribute() && (p.name.Key == "" || strings.Contains(p.name.Key, ".")) {
			im.errorf(at, "%s names no attribute", textfile.Quote(p.text))
		}
	}
	for _, text := range plain {
		switch {
		case text == "${$}" || strings.HasPrefix(text, "${."):
			im.errorf(at, "the notation %s is not read, since EMQX's versions differ on it", textfile.Quote(text))
		case fragile >= 0 && placeholderForm.MatchString(text):
			im.errorf(at, "%s is no placeholder, and beside it EMQX's versions differ on %s", textfile.Quote(text), textfile.Quote(replaced[fragile].text))
		case strayForm.MatchString(text):
			im.warnOnce(at, fmt.Sprintf("here and below %s is plain text, as it is to EMQX %s", textfile.Quote(strayForm.FindString(text)), im.fillers))
		}
	}
}

// strayForm finds what looks like a placeholder and is none.
var strayForm = regexp.MustCompile(`%[uc]\b|\$\{[\w.-]+\}`)

func (p piece) isClientAttribute() bool { return strings.Contains(p.text, attributePrefix) }

// unknown returns one for which a policy has no name, or "".
func (ps placeholders) unknown() string {
	if i := slices.IndexFunc(ps, func(p piece) bool { return p.name.Who == 0 }); i >= 0 {
		return ps[i].text
	}
	return ""
}

// addNames adds their names to a set, and stops past the limit.
func (ps placeholders) addNames(names []dsl.Part) []dsl.Part {
	for _, p := range ps {
		if p.name.Who != 0 && len(names) <= maxNames && !slices.Contains(names, p.name) {
			names = append(names, p.name)
		}
	}
	return names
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
	if name == user && im.fillers.some(version4) {
		texts = append(texts, "%u")
	}
	if name == user && im.fillers.some(version5On&^namesSpanLevels) {
		texts = append(texts, "${username}")
	}
	return texts
}
