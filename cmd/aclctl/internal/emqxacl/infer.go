package emqxacl

import (
	"strings"
	"unicode/utf8"
)

// A file does not say which version of EMQX it is for, but its words rule some out.

// needs notes that only these versions load a file with t in it.
func (im *importer) needs(t term, v Versions) {
	switch {
	case !im.versions.some(v) && im.narrowedAt < 0:
		im.errorf(t.at, "%s needs EMQX %s, and --emqx-version names another", im.source(t), v)
	case !im.versions.some(v):
		im.errorf(t.at, "%s needs EMQX %s, but line %d needs EMQX %s", im.source(t), v, im.Line(im.narrowedAt), im.versions)
	default:
		im.assume(t, v)
	}
}

// assume takes the file to be meant for these versions, if it can be, since others load
// it and make nothing of t. It reports whether that rules any out.
func (im *importer) assume(t term, v Versions) bool {
	narrows := im.versions.some(v) && !im.versions.all(v)
	if narrows {
		im.versions &= v
		im.narrowedAt = t.at
	}
	return narrows
}

// settleVersions draws on the texts that every version loads, and only some understand.
// The surest signs come first.
func (im *importer) settleVersions() {
	eachTopic := func(visit func(t topicTerm)) {
		for _, im.current = range im.rules {
			for _, t := range im.current.topics {
				if !t.eq {
					visit(t)
				}
			}
		}
	}
	eachTopic(im.assumePlaceholders)
	const guess = "%s is read as EMQX 4 reads it, though to later versions it is plain text; confirm or correct that with --emqx-version"
	eachTopic(func(t topicTerm) {
		for _, text := range strings.Split(t.text, "/") {
			unsure := im.versions.some(version5On)
			if p, ok := placeholders4[text]; ok && im.assume(t.term, p.versions) && unsure {
				im.warnf(t.at, guess, text)
			}
		}
	})
	for _, r := range im.rules {
		if t, found := r.who.findAll(); found && im.assume(t, version4) {
			im.current = r
			im.warnf(t.at, guess, "all as a name")
		}
	}
	eachTopic(func(t topicTerm) { im.assume(t.term, versionsOfEq(t.term)) })
	for _, t := range im.latin1Strings {
		if im.assume(t, unicodeStrings) && utf8.ValidString(lowBytes(t.text)) {
			im.errorf(t.at, "this text is one thing before EMQX 5.3.2 and another since; name the version with --emqx-version")
		}
	}
}

// textOf returns the bytes that EMQX makes of t. They can equal a name or a topic only if ok.
func (im *importer) textOf(t term) (text string, ok bool) {
	if text = t.text; t.kind == stringTerm && !im.versions.some(unicodeStrings) {
		text = lowBytes(text)
	}
	if ok = utf8.ValidString(text); !ok {
		im.warnf(t.at, `EMQX takes each character of %s for one byte, so it matches nothing in UTF-8; write <<"..."/utf8>>`, im.source(t))
	}
	return text, ok
}
