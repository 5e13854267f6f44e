package emqxacl

import (
	"slices"
	"strings"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported/cond"
	"github.com/topicacl/topicacl/dsl"
)

// A pattern is a set of topics.
type pattern struct {
	levels []level
	// dollar says that a wildcard at the first level also matches one that starts with "$".
	dollar bool
	// unsure says that some versions of EMQX would have dollar the other way.
	unsure bool
	// root, if it holds names, is a first level to test for where LoT has no pattern for it.
	root level
}

// A level is text, a wildcard, or text with the client's names in it.
type level struct {
	text  string     // as it was written
	parts []dsl.Part // if it holds names
}

// newLevel returns the level that is written so and has these parts, of which it joins the texts.
func newLevel(written string, parts []dsl.Part) level {
	l := level{text: written}
	var text strings.Builder
	flush := func() {
		if text.Len() > 0 {
			l.parts = append(l.parts, dsl.Part{Text: text.String()})
		}
		text.Reset()
	}
	for _, part := range parts {
		if text.WriteString(part.Text); part.Who != 0 {
			flush()
			l.parts = append(l.parts, part)
		}
	}
	if !l.named() {
		return level{text: text.String()}
	}
	flush()
	return l
}

// fillIn returns the levels with a text in the place of a name.
func fillIn(levels []level, name dsl.Part, text string) []level {
	levels = slices.Clone(levels)
	for i, l := range levels {
		if parts := slices.Clone(l.parts); l.named() {
			for j := range parts {
				if parts[j] == name {
					parts[j] = dsl.Part{Text: text}
				}
			}
			levels[i] = newLevel(l.text, parts)
		}
	}
	return levels
}

func (l level) wild() bool  { return l.text == "+" || l.text == "#" }
func (l level) named() bool { return l.parts != nil }

// reserved reports whether l, as a first level, is one that starts with "$".
func (l level) reserved() bool {
	return l.named() && strings.HasPrefix(l.parts[0].Text, "$") || !l.named() && strings.HasPrefix(l.text, "$")
}

func plainLevels(topic string) []level {
	var levels []level
	for _, text := range strings.Split(topic, "/") {
		levels = append(levels, level{text: text})
	}
	return levels
}

// everything is every topic there is.
var everything = pattern{levels: plainLevels("#"), dollar: true}

// String returns the LoT pattern, which has "+" for each level with a name.
func (p pattern) String() string {
	texts := make([]string, len(p.levels))
	for i, l := range p.levels {
		if texts[i] = l.text; l.named() {
			texts[i] = "+"
		}
	}
	return strings.Join(texts, "/")
}

// tests returns the condition on the levels with names.
func (p pattern) tests() *dsl.Cond {
	var tests []*dsl.Cond
	for i, l := range p.levels {
		if i == 0 && p.root.named() {
			l = p.root
		}
		if l.named() {
			tests = append(tests, &dsl.Cond{Op: dsl.OpPosition, Level: int32(i + 1), Parts: l.parts})
		}
	}
	return cond.And(tests...)
}

func (p pattern) hasNames() bool { return p.root.named() || slices.ContainsFunc(p.levels, level.named) }

// valid reports whether p is a topic filter, whatever the names are.
func (p pattern) valid() bool {
	for i, l := range p.levels {
		if strings.ContainsAny(l.text, "+#") && l.text != "+" && (l.text != "#" || i < len(p.levels)-1) {
			return false
		}
	}
	return len(p.levels) > 1 || p.levels[0].text != ""
}

// hashesAtEnd reports whether p ends in "#/#", of which EMQX matches the first with a filter's own.
func (p pattern) hashesAtEnd() bool { return strings.HasSuffix("/"+p.written(), "/#/#") }

// whole reports whether p matches any topic whose first level it matches, and that is any.
func (p pattern) whole() bool {
	return p.levels[0].text == "#" || len(p.levels) == 2 && p.levels[0].text == "+" && p.levels[1].text == "#"
}

func (p pattern) reachesDollar() bool { return p.dollar || p.levels[0].reserved() }

// under returns the part of p that lies under a first level, for a p that starts with a wildcard.
func (p pattern) under(root string) string {
	if p.levels[0].text == "#" {
		return root + "/#"
	}
	return root + p.String()[1:]
}

// overlaps reports whether p and q can share a topic, for some client.
func (p pattern) overlaps(q pattern) bool {
	if p.levels[0].reserved() && !q.reachesDollar() || q.levels[0].reserved() && !p.reachesDollar() {
		return false
	}
	for i, a := range p.levels {
		if a.text == "#" || i == len(q.levels) {
			return a.text == "#"
		}
		switch b := q.levels[i]; {
		case b.text == "#":
			return true
		case a.text != b.text && !a.wild() && !b.wild() && !a.named() && !b.named():
			return false
		}
	}
	return len(p.levels) == len(q.levels) || q.levels[len(p.levels)].text == "#"
}

// admits reports whether p can match a filter as EMQX does it: as if it were a topic.
func (p pattern) admits(filter pattern) bool {
	if filter.levels[0].reserved() && !p.reachesDollar() {
		return false
	}
	for i, a := range p.levels {
		if a.text == "#" || i == len(filter.levels) {
			return a.text == "#"
		}
		if b := filter.levels[i]; a.text != b.text && a.text != "+" && (!a.named() || b.wild()) {
			return false
		}
	}
	return len(p.levels) == len(filter.levels)
}

// admitsDeeper reports whether p ends in a "+" that admits a "#" in its place.
func (p pattern) admitsDeeper() bool {
	return !p.whole() && (strings.HasSuffix("/"+p.written(), "/+") || strings.HasSuffix(p.written(), "/+/#"))
}

func (p pattern) written() string {
	texts := make([]string, len(p.levels))
	for i, l := range p.levels {
		texts[i] = l.text
	}
	return strings.Join(texts, "/")
}

// evades reports whether p, which overlaps deny, admits a filter that reaches
// topics of deny and that deny does not admit.
func (p pattern) evades(deny pattern) bool {
	filter := p.levels
	if root := deny.levels[0]; root.reserved() && filter[0].wild() { // No wildcard of a filter reaches that level.
		filter = plainLevels(p.under(root.text))
	}
	for i, d := range deny.levels {
		if d.text == "#" {
			return false
		}
		if i == len(filter) || filter[i].wild() && d.text != "+" {
			return true
		}
	}
	return filter[len(filter)-1].text == "#"
}
