// Package emqxacl turns the acl.conf of EMQX 4 to 6 into LoT rules that never grant more.
// Where they grant less, a warning says so.
//
// The file's terms are read as rules, which also shows the versions of EMQX that it can be
// for. Each rule makes claims, one for each topic and operation, that are safe in all those
// versions. The claims become LoT rules, whose priorities keep their order.
package emqxacl

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/located"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
	"github.com/topicacl/topicacl/internal/limit/regex"
)

const (
	// maxBytes and maxPatterns bound a file. EMQX tries its rules one by one for each
	// message, so real files are far smaller.
	maxBytes    = 8 << 20
	maxPatterns = 50_000
	// maxWork bounds the levels compared, since each deny is compared with each later allow for the same clients.
	maxWork = 500_000_000
	// maxDepth bounds the brackets within each other, and keeps a condition within [limit.Nesting].
	maxDepth = 64
	// maxNames bounds the placeholders of a rule, since a deny is repeated for each set that can be missing.
	maxNames = 8
	// maxOutput bounds the policy, in which a rule's clients are repeated for each of its topics.
	maxOutput = 64 << 20

	// priorityStep leaves room for people to put rules in between.
	priorityStep = 10
)

// Settings are those of EMQX that the file does not hold.
type Settings struct {
	Versions Versions // zero for any that can load the file
	Profile  Profile  // "" if it is not known
	// AllowUnmatched is authorization.no_match = allow, or acl_nomatch in EMQX 4.
	AllowUnmatched bool
	// NoMatchUnknown says that nobody has told whether it is.
	NoMatchUnknown bool
}

// A Profile is a value of EMQX_SECURITY_PROFILE.
type Profile string

// The profiles.
const (
	Legacy   Profile = "legacy"
	Hardened Profile = "hardened"
)

// Import translates the acl.conf in data. Its error is a [dsl.ErrorList].
func Import(name string, data []byte, settings Settings) (*imported.Report, error) {
	if len(data) > maxBytes {
		return nil, dsl.ErrorList{{Position: dsl.Position{File: name}, Msg: fmt.Sprintf("the file is larger than the limit of %d MiB", maxBytes>>20)}}
	}
	file, err := located.Decode(name, data)
	if err != nil {
		return nil, err
	}
	terms, fault := scan(file.Text)
	if fault != nil {
		return nil, file.Refuse(fault)
	}
	im := &importer{
		Settings: settings, File: file,
		versions: cmp.Or(settings.Versions, anyVersion), narrowedAt: -1,
		attributes: map[string]bool{}, written: map[string]bool{}, names: map[string]int{},
	}
	steps := []func(){
		func() { im.readRules(terms) }, im.guessFillers, im.claimRules,
		func() { im.writeGrants(publish) }, func() { im.writeGrants(subscribe) }, im.writeRetained, im.writeFilters,
	}
	for _, step := range steps {
		if step(); im.errs != nil {
			slices.SortStableFunc(im.errs, byPlace)
			return nil, im.errs
		}
	}
	if im.Policy, err = im.policy(); err != nil {
		return nil, err
	}
	slices.SortStableFunc(im.Warnings, func(a, b imported.Warning) int { return byPlace(a.At, b.At) })
	return &im.Report, nil
}

type importer struct {
	Settings
	imported.Report
	located.File

	rules   []*rule
	noMatch *rule // stands for the setting, after the last rule
	current *rule

	versions   Versions // that the file can be for
	narrowedAt int      // the last place that ruled some out, or -1
	// fillers are those of them that replace the file's placeholders. The others load it too and
	// take these for text, so this is a guess, on which nothing but the placeholders may rest.
	fillers Versions

	denying    bool            // the condition at hand must err towards more clients
	attributes map[string]bool // those in use, and whether each is the certificate's name
	regexes    regex.Checker

	lists                     [2]list // by operation
	priority                  int32
	patterns, made, unreached int // counts of claims
	work                      int
	grantsByName, takesLegacy bool // for the notes at the top

	guards  []string        // rules that come before all others
	written map[string]bool // the rules so far, without their names
	names   map[string]int  // how often each has been wanted
	size    int

	errs    dsl.ErrorList
	losses  int
	stopped bool
}

func (im *importer) readRules(terms []term) {
	for _, t := range terms {
		r := im.readRule(t)
		r.name = fmt.Sprint("Line", im.Line(t.at))
		im.rules = append(im.rules, r)
	}
	im.noMatch = &rule{name: "NoMatch", verdict: dsl.Allow, who: everyone, ops: bothOperations, qos: everyQoS}
	if len(terms) > 0 {
		im.noMatch.at = terms[len(terms)-1].end
	}
	im.noMatch.topics = []topicTerm{{term: term{kind: atomTerm, at: im.noMatch.at}}}
}

func (im *importer) claimRules() {
	for _, r := range im.rules {
		im.claimRule(r)
	}
	if im.current = im.noMatch; im.AllowUnmatched {
		im.claimRule(im.noMatch)
	} else if im.NoMatchUnknown && (im.lists[publish].catchAll == nil || im.lists[subscribe].catchAll == nil) {
		im.losef(im.noMatch.at, "the file does not end with a rule for all, and what no rule matches is denied here, though EMQX may have allowed it, "+
			"as 4 and 5 do by default; give its setting with --no-match allow or --no-match deny")
	}
}

func byPlace(a, b *dsl.Error) int { return cmp.Or(a.Line-b.Line, a.Column-b.Column) }

// firstInRule reports whether msg has yet to be said of the current rule.
func (im *importer) firstInRule(msg string) bool {
	return im.First(fmt.Sprintf("%d %s", im.current.at, msg))
}

func (im *importer) failed() bool { return im.stopped || len(im.errs) >= limit.Errors }

func (im *importer) errorf(at int, format string, args ...any) {
	if msg := fmt.Sprintf(format, args...); !im.failed() && im.firstInRule(msg) {
		im.errs = append(im.errs, im.ErrorAt(at, msg))
	}
}

// stopf reports an error after which it is no use to go on.
func (im *importer) stopf(at int, format string, args ...any) {
	im.errorf(at, format, args...)
	im.stopped = true
}

// warn reports on the current rule.
func (im *importer) warn(kind imported.Kind, at int, msg string) {
	if msg = textfile.Printable(msg); im.firstInRule(msg) {
		im.current.notes += im.Warn(imported.Warning{Kind: kind, At: im.ErrorAt(at, msg)})
	}
}

func (im *importer) warnf(at int, format string, args ...any) {
	im.warn(imported.Note, at, fmt.Sprintf(format, args...))
}

func (im *importer) warnOnce(at int, msg string) {
	if im.First(msg) {
		im.warnf(at, "%s", msg)
	}
}

// losef warns that ordinary clients get less than EMQX gave them.
func (im *importer) losef(at int, format string, args ...any) {
	im.losses++
	im.warn(imported.Narrower, at, fmt.Sprintf(format, args...))
}
