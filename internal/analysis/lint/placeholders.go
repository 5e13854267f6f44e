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

// checkPlaceholders is checkPattern for the strings of a test. Its advice holds with a NOT too.
func (l *linter) checkPlaceholders(c *dsl.Cond) {
	report := func(found, form string) {
		l.report(Finding{Check: Placeholder, Pos: c.Pos}, "%s is plain text in a condition of rule %s; write %s",
			textfile.Quote(found), l.rule.Name, textfile.Printable(form))
	}
	star := false
	for _, part := range append([]dsl.Part{{Text: c.Text}}, c.Parts...) {
		parts, found := splitPlaceholders(part.Text)
		switch {
		case c.Op == dsl.OpMatches || c.Op == dsl.OpFilterIs:
		case c.Op == dsl.OpRegex || c.Op == dsl.OpHas || c.Op == dsl.OpInGroup:
			if found != "" {
				report(found, `a test that joins names, such as CLIENTID STARTS WITH USER + ":"`)
			}
		case found != "":
			words := make([]string, len(parts))
			for i, part := range parts {
				words[i] = part.String()
			}
			report(found, strings.Join(words, " + ")+" in place of "+part.String())
			return
		default:
			star = star || strings.Contains(part.Text, "*")
		}
	}
	switch stem, _, _ := strings.Cut(c.Text, "*"); {
	case !star:
	case c.Op == dsl.OpPosition:
		report("*", `"+" for that level in the pattern`)
	case c.Text == "*":
		report("*", `IS NOT "" for any name, or IS "" for none`)
	case c.Text == stem+"*":
		report("*", "STARTS WITH "+dsl.Part{Text: stem}.String()+", or NOT STARTS WITH for the opposite")
	default:
		report("*", "a test with STARTS WITH or MATCHES REGEX")
	}
}
