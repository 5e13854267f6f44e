// Package lint finds the likely mistakes in a policy.
//
// What it says never or always happens, it has proved; what it says can happen, it
// shows with a request that the engine has confirmed.
package lint

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/analysis"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/logic"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A Check is a kind of finding. Users' scripts hold these names.
type Check string

// The checks.
const (
	NeverDecides      Check = "never-decides"
	DeadVerdict       Check = "dead-verdict"
	ConstantCondition Check = "constant-condition"
	Tie               Check = "tie"
	OpenSys           Check = "open-sys"
	UnanchoredRegex   Check = "unanchored-regex"
	PlainMatches      Check = "plain-matches"
	TagTypo           Check = "tag-typo"
	Unheld            Check = "unheld"
)

// Checks lists all the checks.
var Checks = []Check{NeverDecides, DeadVerdict, ConstantCondition, Tie, OpenSys, UnanchoredRegex, PlainMatches, TagTypo, Unheld}

// A Finding is a likely mistake.
type Finding struct {
	Check   Check
	Rule    *analysis.Rule
	Pos     dsl.Pos // in the rule's source
	Message string
	Others  []*analysis.Rule // that shadow the rule, or beat it in a tie
	Example *request.Request // or nil
}

// A Doubt is a check of a rule that ended with neither a finding nor a proof that
// there is none.
type Doubt struct {
	Check Check
	Rule  *analysis.Rule
	Why   logic.Answer
}

// A Report is in the order of the policy's text.
type Report struct {
	Findings []Finding
	Doubts   []Doubt
}

// Options adjust the checks.
type Options struct {
	Users map[string]usersfile.User // if nil, there is no Unheld check
	Skip  []Check
	Work  int // in place of the default reserve, if not 0
}

const defaultWork = 200_000_000

type linter struct {
	Report
	skip     []Check
	table    *logic.Table
	model    *analysis.Model
	searcher *analysis.Searcher
	holders  *holders // or nil
	stranger string   // a name that no rule mentions

	rule *analysis.Rule // being checked
}

// Run checks a policy.
func Run(p *analysis.Policy, opts Options) Report {
	t := logic.NewTable()
	l := linter{skip: opts.Skip, table: t, model: analysis.NewModel(t, p), holders: newHolders(opts.Users)}
	l.searcher = analysis.NewSearcher(t, cmp.Or(opts.Work, defaultWork))
	l.stranger = t.Fresh("any stranger")
	for _, l.rule = range p.Rules {
		first := len(l.Findings)
		l.checkOutcomes()
		l.checkConditions()
		for _, b := range l.rule.Branches {
			l.checkTests(b.If)
		}
		slices.SortStableFunc(l.Findings[first:], func(a, b Finding) int { return cmp.Compare(a.Pos, b.Pos) })
	}
	return l.Report
}

func (l *linter) wants(c Check) bool { return !slices.Contains(l.skip, c) }

// report adds a finding about the rule being checked, whose message is formatted.
func (l *linter) report(f Finding, format string, args ...any) {
	if l.wants(f.Check) {
		f.Rule, f.Message = l.rule, fmt.Sprintf(format, args...)
		l.Findings = append(l.Findings, f)
	}
}

// note records a doubt, if the answer is one.
func (l *linter) note(c Check, answer logic.Answer) {
	if answer == logic.Found || answer == logic.None || !l.wants(c) {
		return
	}
	if n := len(l.Doubts); n == 0 || l.Doubts[n-1].Rule != l.rule || l.Doubts[n-1].Check != c {
		l.Doubts = append(l.Doubts, Doubt{c, l.rule, answer})
	}
}
