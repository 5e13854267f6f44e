package lint

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// placeholder matches what other brokers replace with one of the client's names. It also
// matches escapes such as "%c3" and "\p{Greek}", so that these are not taken for "%c" and "{Greek}".
var placeholder = regexp.MustCompile(`%c[0-9a-fA-F]?|%u|\$?\{\{[^{}]*\}\}|\$\{[^{}]*\}|(?:\\[pPx])?\{[A-Za-z_][A-Za-z_.:-]*\}|` +
	`(?i:\$(?:c|u|user(?:_?name)?|client_?id)\b)`)

// splitPlaceholders returns text as a LoT value, and its first placeholder or "".
func splitPlaceholders(text string) (parts []dsl.Part, first string) {
	if !strings.ContainsAny(text, "%{$") {
		return nil, ""
	}
	from := 0
	for _, m := range placeholder.FindAllStringIndex(text, -1) {
		found := text[m[0]:m[1]]
		if found[0] == '%' && len(found) > len("%c") || found[0] == '\\' {
			continue
		}
		if first == "" {
			first = found
		}
		if from < m[0] {
			parts = append(parts, dsl.Part{Text: text[from:m[0]]})
		}
		parts, from = append(parts, meaningOf(found)), m[1]
	}
	if from < len(text) {
		parts = append(parts, dsl.Part{Text: text[from:]})
	}
	return parts, first
}

func meaningOf(found string) dsl.Part {
	name := strings.Trim(found, "${} ")
	name = name[strings.LastIndexAny(name, ".:")+1:] // as in ${iot:ClientId}
	switch strings.ToLower(strings.NewReplacer("_", "", "-", "").Replace(name)) {
	case "%c", "c", "clientid":
		return dsl.Part{Who: dsl.ClientID}
	case "%u", "u", "username", "user", "":
		return dsl.Part{Who: dsl.User}
	}
	return dsl.Part{Who: dsl.Attribute, Key: name}
}

// checkPattern looks for other brokers' placeholders and wildcards in the rule's pattern.
func (l *linter) checkPattern() {
	if !strings.ContainsAny(l.rule.Topic, "%{$*") {
		return
	}
	var found, tests []string
	widened := false
	levels := strings.Split(l.rule.Topic, "/")
	for i, level := range levels {
		switch parts, first := splitPlaceholders(level); {
		case first != "":
			test := dsl.Cond{Op: dsl.OpPosition, Level: int32(i + 1), Parts: parts}
			levels[i], found, tests = "+", append(found, first), append(tests, test.String())
		case strings.Contains(level, "*"):
			levels[i], found = "+", append(found, "*")
			if strings.Trim(level, "*") != "" {
				widened = true
			} else if i == len(levels)-1 {
				levels[i] = "#"
			}
		}
	}
	if found == nil {
		return
	}
	form := fmt.Sprintf(`TO TOPIC "%s"`, strings.Join(levels, "/"))
	if tests != nil && l.rule.Scope != dsl.SubscribeFilter {
		form += " and IF " + strings.Join(tests, " AND ")
	}
	if slices.Contains(found, "*") {
		form += `, where "+" is any one level and "#" all that remain`
	}
	if widened {
		form += "; that covers more, as no wildcard stands for a part of a level"
	}
	l.report(Finding{Check: Placeholder, Pos: l.rule.NamePos},
		"%s is plain text in the pattern of rule %s; write %s", textfile.Quote(found[0]), l.rule.Name, textfile.Printable(form))
}

// checkPlaceholders is checkPattern for the strings of a condition. A test is quoted and
// rewritten with the NOT directly before it, which may be written inside it.
func (l *linter) checkPlaceholders(c *dsl.Cond, negated bool) {
	for _, arg := range c.Args {
		l.checkPlaceholders(arg, c.Op == dsl.OpNot)
	}
	var found, form string
	switch c.Op {
	case dsl.OpIs, dsl.OpEquals, dsl.OpStartsWith, dsl.OpPosition:
		found, form = rewriteValue(c, negated)
	case dsl.OpRegex, dsl.OpHas, dsl.OpInGroup:
		_, found = splitPlaceholders(c.Text)
		form = `a test that joins names, such as CLIENTID STARTS WITH USER + ":"`
	}
	if found != "" {
		l.report(Finding{Check: Placeholder, Pos: c.Pos}, "%s is plain text in %s; write %s",
			textfile.Quote(found), textfile.Printable(written(*c, negated)), textfile.Printable(form))
	}
}

func written(test dsl.Cond, negated bool) string {
	if negated {
		return (&dsl.Cond{Op: dsl.OpNot, Args: []*dsl.Cond{&test}}).String()
	}
	return test.String()
}

// rewriteValue returns the first placeholder or "*" in the value of a test, or "", and
// what to write in place of the test.
func rewriteValue(c *dsl.Cond, negated bool) (found, form string) {
	meant, value := *c, c.Parts
	if meant.Parts = nil; c.Op == dsl.OpIs {
		meant.Op, value = dsl.OpEquals, []dsl.Part{{Text: c.Text}}
	}
	for _, part := range value {
		parts, first := splitPlaceholders(part.Text)
		if first == "" {
			parts = []dsl.Part{part}
		} else if found == "" {
			found = first
		}
		meant.Parts = append(meant.Parts, parts...)
	}
	if found != "" {
		return found, written(meant, negated)
	}
	if !slices.ContainsFunc(value, func(p dsl.Part) bool { return strings.Contains(p.Text, "*") }) {
		return "", ""
	}
	switch stem, _, _ := strings.Cut(c.Text, "*"); {
	case c.Op == dsl.OpPosition:
		return "*", `"+" for that level in the pattern`
	case c.Text == "*":
		return "*", written(dsl.Cond{Op: dsl.OpIs, Who: c.Who, Key: c.Key}, !negated) + ` if it stands for any name`
	case c.Text == stem+"*":
		return "*", written(dsl.Cond{Op: dsl.OpStartsWith, Who: c.Who, Key: c.Key, Parts: []dsl.Part{{Text: stem}}}, negated)
	}
	return "*", "a test with STARTS WITH or MATCHES REGEX"
}
