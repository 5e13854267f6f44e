package inspect

import (
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/lint"
)

// A Finding is a likely mistake, or a note.
type Finding struct {
	Check   string // as "aclctl lint --help" names it
	Rule    Rule
	Place   dsl.Position
	Message string
}

// Lint returns the likely mistakes in the policy. Notes are what it may well mean to do, and the
// checks that could not tell.
func (p *Policy) Lint() (findings, notes []Finding) {
	report := lint.Run(p.loaded, lint.Options{})
	notes = findingsOf(report.Advice)
	for _, d := range report.Doubts {
		notes = append(notes, Finding{string(d.Check), ruleOf(d.Rule), d.Rule.Position(), "cannot tell whether the check applies: " + d.Why.Reason()})
	}
	return findingsOf(report.Findings), notes
}

func findingsOf(found []lint.Finding) (findings []Finding) {
	for _, f := range found {
		findings = append(findings, Finding{string(f.Check), ruleOf(f.Rule), f.Place, f.Message})
	}
	return findings
}
