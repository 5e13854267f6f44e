package emqxacl

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported/cond"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
)

// EMQX runs PCRE on a name's bytes, which it takes for Latin-1, and a policy runs RE2 on
// its characters. A rewrite accepts only the syntax on which the two agree for names in
// printable ASCII, and notes which way they can differ on the rest.
type rewrite struct {
	re2   strings.Builder
	upper bool // the result is to match at least what PCRE does, rather than at most

	mayMatchMore, mayMatchLess bool

	// A wide atom, such as "." or [^:], matches each byte of a character that is not ASCII.
	wideOnceOrMore bool // there is one under "+", with no sure ASCII character since
	groups         int  // that are open
	foldsCase      bool
}

const (
	classByte  = `(?:[^\\\[\]\x{80}-\x{10FFFF}]|\\[[:punct:] tnrf]|\\x[0-7][[:xdigit:]])`
	classNamed = `\\[dws]|\[:(?:alnum|alpha|digit|lower|upper|xdigit|punct|space|word):\]`
)

var (
	pcreAtom = regexp.MustCompile(`^(?:[^\\\[(){*+?|^$]|\\[[:punct:] tnrfdDwWsS]|\\x[0-7][[:xdigit:]]|\)|` +
		`\[\^?(?:` + classNamed + `|` + classByte + `)+\])`)
	pcreRepeat = regexp.MustCompile(`^(?:[*+?]|\{(?:0|[1-9]\d*)(?:,(?:0|[1-9]\d*)?)?\})\??`)
	pcreOther  = regexp.MustCompile(`^(?:[|^$]|\\[AzZbB]|\(\?i?:|\()`)
	// These open its other groups, and its verbs.
	pcreSpecial = regexp.MustCompile(`^\([?*]`)
	// PCRE's versions differ on a range that ends in a named class, and it refuses [:alpha:] alone.
	doubtfulClass = regexp.MustCompile(`^\[[:.=].*[:.=]\]$|(?:` + classNamed + `)-[^\]]|[^\[^]-(?:` + classNamed + `)`)
	latin1Class   = regexp.MustCompile(`\\[ws]|\[:`)
)

// run rewrites expr, and returns the part from which it could not.
func (w *rewrite) run(expr string) (rest string) {
	if rest, w.foldsCase = strings.CutPrefix(expr, "(?i)"); w.foldsCase {
		w.re2.WriteString("(?i)")
	}
	for rest != "" {
		if atom := pcreAtom.FindString(rest); atom != "" {
			repeat := pcreRepeat.FindString(rest[len(atom):])
			if !w.atom(atom, repeat) {
				return rest
			}
			rest = rest[len(atom)+len(repeat):]
		} else if other := pcreOther.FindString(rest); other != "" && !pcreSpecial.MatchString(rest[len(other)-1:]) {
			w.other(other)
			rest = rest[len(other):]
		} else {
			return rest
		}
	}
	if w.foldsCase { // RE2 also folds the Kelvin sign to k, and the long s to s.
		w.mayMatchMore = true
		w.mayMatchLess = w.mayMatchLess || strings.Contains(expr, "[^")
	}
	if w.foldsCase && !isASCII(expr) {
		return expr
	}
	return ""
}

func (w *rewrite) atom(atom, repeat string) (ok bool) {
	class := atom[0] == '['
	switch {
	case class && doubtfulClass.MatchString(atom):
		return false
	case !isASCII(atom) && (repeat != "" || atom == string(utf8.RuneError)):
		return false // PCRE repeats the last byte alone.
	case atom == `\W` || atom == `\S` || strings.HasPrefix(atom, "[^") && latin1Class.MatchString(atom):
		w.mayMatchMore, w.mayMatchLess = true, true
	case atom == "." || atom == `\D` || strings.HasPrefix(atom, "[^"):
		w.wide(repeat)
	case latin1Class.MatchString(atom):
		w.mayMatchLess = true
	case atom == ")":
		w.groups--
		if w.wideOnceOrMore && strings.HasPrefix(repeat, "{") { // (.+){2} can match one character as two bytes.
			w.mayMatchLess = true
		}
	case w.groups == 0 && repeat == "":
		w.wideOnceOrMore = false
	}
	w.re2.WriteString(atom + repeat)
	return true
}

// wide notes a wide atom. Under "*" bytes and characters come to the same. Under "+" they
// do as well, unless two such atoms could share the bytes of one character.
func (w *rewrite) wide(repeat string) {
	switch {
	case strings.HasPrefix(repeat, "*"):
	case strings.HasPrefix(repeat, "+"):
		w.mayMatchLess = w.mayMatchLess || w.wideOnceOrMore
		w.wideOnceOrMore = true
	default:
		w.mayMatchMore, w.mayMatchLess = true, true
	}
}

func (w *rewrite) other(token string) {
	switch token {
	case "$", `\Z`: // These also match before a final newline.
		if token = "$"; w.upper {
			token = "(?m:$)"
		}
	case `\b`, `\B`:
		w.mayMatchMore, w.mayMatchLess = true, true
	case "(", "(?:", "(?i:":
		w.groups++
		w.foldsCase = w.foldsCase || token == "(?i:"
	}
	w.re2.WriteString(token)
}

const unusualName = `[^ -~]`

// lostBackslash finds an escape that is meant for PCRE, and that Erlang takes first.
var lostBackslash = regexp.MustCompile(`(?:^|[^\\])(?:\\\\)*(\\[dDwWsSbBAzZ.+*?$()\[|])`)

func (im *importer) regexCondition(name dsl.Part, t term) *dsl.Cond {
	if m := lostBackslash.FindStringSubmatch(im.Text[t.at:t.end]); m != nil {
		im.warnf(t.at, `in an Erlang string %s is one character, so the expression is %s, here as in EMQX; did you mean \%[1]s?`,
			m[1], textfile.Quote(t.text))
	}
	expr := t.text
	switch {
	case len(expr) > limit.RegexBytes:
		im.errorf(t.at, "the regular expression is longer than the limit of %d bytes", limit.RegexBytes)
		return cond.Never
	case strings.IndexAny(expr, "*+?") == 0:
		im.errorf(t.at, `the regular expression starts with nothing to repeat; any text is ".*"`)
		return cond.Never
	}
	w := rewrite{upper: im.denying}
	if rest := w.run(expr); rest != "" {
		return im.unknown(t.at, "a policy's regular expressions do not read "+textfile.Quote(rest)+" as PCRE does")
	}
	expr = spellOut(w.re2.String())
	if err := im.regexes.Check(expr); err != nil {
		im.errorf(t.at, "%v", err)
		return cond.Never
	}
	test := cond.Matches(expr, name)
	differs := "PCRE may read " + textfile.Quote(expr) + " otherwise for a name that is not all printable ASCII, so here and below such a client "
	if w.upper && w.mayMatchLess {
		im.warnOnce(t.at, differs+"counts as matching it")
		test = cond.Or(test, cond.Matches(unusualName, name))
	} else if !w.upper && (w.mayMatchMore || w.mayMatchLess) {
		im.warnOnce(t.at, differs+"may get less")
		test = cond.And(test, cond.Or(cond.Constant(!w.mayMatchMore), cond.Not(cond.Matches(unusualName, name))))
	}
	if name.Who == dsl.ClientID || !regexp.MustCompile(expr).MatchString("") {
		return test
	}
	// In EMQX no expression matches a missing name.
	if w.upper {
		im.unknown(t.at, emptyOrMissing)
		return test
	}
	return cond.And(test, cond.Not(cond.Is(name, "")))
}

// spellOut writes as escapes the characters that a rule's string cannot show.
func spellOut(expr string) string {
	var out strings.Builder
	for _, r := range expr {
		if unicode.IsPrint(r) {
			out.WriteRune(r)
		} else {
			fmt.Fprintf(&out, `\x{%x}`, r)
		}
	}
	return out.String()
}
