// Package lint finds the likely mistakes in a policy.
//
// What it says never or always happens, it has proved; what it says can happen, it
// shows with a request that the engine has confirmed.
package lint

import (
	"cmp"
	"fmt"
	"slices"
	"sync"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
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
	LetterCase        Check = "letter-case"
	UntiedClientID    Check = "untied-client-id"
	OpenAll           Check = "open-all"
	Placeholder       Check = "placeholder"
	OnlyRestricts     Check = "only-restricts"
	EmptyPolicy       Check = "empty-policy"
	FixedLevel        Check = "fixed-level"
	Lockout           Check = "lockout"
	DeadSysWrite      Check = "dead-sys-write"
)

// Checks lists all the checks.
var Checks = []Check{
	NeverDecides, DeadVerdict, ConstantCondition, Tie, OpenSys, OpenAll, UnanchoredRegex, PlainMatches, Placeholder,
	TagTypo, Unheld, LetterCase, EmptyPolicy, FixedLevel, Lockout, UntiedClientID, DeadSysWrite, OnlyRestricts,
}

// A Finding is a likely mistake.
type Finding struct {
	Check   Check
	Rule    *analysis.Rule // nil for EmptyPolicy
	Pos     dsl.Pos        // in the rule's source
	Place   dsl.Position   // the same, with its file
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
	// Advice is what a policy may well mean to do.
	Advice []Finding
	Doubts []Doubt
}

// Options adjust the checks.
type Options struct {
	Skip   []Check
	Strict bool // UntiedClientID and DeadSysWrite are findings, not advice
	Work   int  // in place of the default reserve, if not 0
}

const defaultWork = 200_000_000

type linter struct {
	Report
	Options
	table      *logic.Table
	model      *analysis.Model
	control    func() analysis.Control // of the model, made on first use
	searcher   *analysis.Searcher
	holders    *holders                  // or nil
	miscased   map[dsl.Position][]string // the messages of LetterCase, by test
	untied     *untied                   // or nil, once there is no more to say
	admissions []admission
	idle       map[*analysis.Outcome]bool // those that a finding says can go
	sole       map[*analysis.Outcome]bool // those seen to decide a request with no peer behind them
	reversed   func() *analysis.Policy    // made on first use

	named, anonymous stranger
	anyTopic         string // that no rule mentions

	rule *analysis.Rule // being checked
}

// Run checks a policy.
func Run(p *analysis.Policy, opts Options) Report {
	t := logic.NewTable()
	l := linter{Options: opts, table: t, model: analysis.NewModel(t, p), holders: newHolders(p.Users), idle: map[*analysis.Outcome]bool{}}
	l.sole, l.reversed = map[*analysis.Outcome]bool{}, sync.OnceValue(func() *analysis.Policy { return reverseNames(p) })
	l.control = sync.OnceValue(l.model.Control)
	work := cmp.Or(opts.Work, defaultWork)
	l.searcher = analysis.NewSearcher(t, work)
	l.named, l.anonymous = newStrangers(t)
	l.anyTopic = t.Fresh("any") + "/" + t.Fresh("other") + "/" + t.Fresh("topic")
	l.admissions, l.untied, l.miscased = l.newAdmissions(), l.newUntied(), l.findMiscased()
	order := make(map[*analysis.Rule]int, len(p.Rules))
	for _, l.rule = range p.Rules {
		order[l.rule] = len(order)
		l.checkOutcomes()
		l.checkConditions()
		l.checkUntied()
		l.checkPattern()
		l.checkSysWrite()
		for c, towards := range l.rule.Tests() {
			l.checkTest(c, towards)
			l.checkFixedLevel(c)
			l.checkHeld(c)
			l.checkPlaceholders(c)
		}
	}
	if l.wants(NeverDecides) {
		l.checkPeers(work / 16)
	}
	l.checkLockout()
	l.checkOnlyRestricts()
	if len(p.Rules) == 0 {
		l.report(Finding{Check: EmptyPolicy}, "the policy has no rules, so every topic is denied")
	}
	for _, list := range [][]Finding{l.Findings, l.Advice} {
		slices.SortStableFunc(list, func(a, b Finding) int { return cmp.Or(order[a.Rule]-order[b.Rule], cmp.Compare(a.Pos, b.Pos)) })
	}
	return l.Report
}

func (l *linter) wants(c Check) bool { return !slices.Contains(l.Skip, c) }

func (l *linter) advises(c Check) bool {
	return c == OnlyRestricts || (c == UntiedClientID || c == DeadSysWrite) && !l.Strict
}

// report adds a finding about the rule being checked, whose message is formatted.
func (l *linter) report(f Finding, format string, args ...any) {
	if l.wants(f.Check) {
		f.Rule, f.Place, f.Message = l.rule, dsl.Position{File: l.model.Files.Policies[0].Name, Line: 1, Column: 1}, fmt.Sprintf(format, args...)
		if l.rule != nil {
			f.Place = l.rule.Source.Position(f.Pos)
		}
		if l.advises(f.Check) {
			l.Advice = append(l.Advice, f)
		} else {
			l.Findings = append(l.Findings, f)
		}
	}
}

// note records a doubt, if the answer is one.
func (l *linter) note(c Check, answer logic.Answer) {
	if answer == logic.Found || answer == logic.None || !l.wants(c) || l.advises(c) {
		return
	}
	if n := len(l.Doubts); n == 0 || l.Doubts[n-1].Rule != l.rule || l.Doubts[n-1].Check != c {
		l.Doubts = append(l.Doubts, Doubt{c, l.rule, answer})
	}
}
