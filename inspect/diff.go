package inspect

import (
	"fmt"

	"github.com/topicacl/topicacl/internal/analysis/diff"
)

// A Change is a request that one of two policies allows and the other denies.
type Change struct {
	Request  Request
	Gained   bool
	Old, New Rule   // that decide it; the zero value is the default
	Note     string // what else a reader must know, or ""
}

// Diff compares the rules of two policies by meaning, for every possible client. It returns up to three
// examples for each changed verdict, gains first. No changes and no error are a proof that there is no
// difference. The error names a rule whose effect could not be told, and may come with changes.
func Diff(before, after *Policy) (changes []Change, err error) {
	report := diff.Compare(before.loaded, after.loaded, diff.Options{})
	for _, c := range report.Changes {
		changes = append(changes, Change{requestOf(c.Request), c.Gained, ruleOf(c.Old), ruleOf(c.New), c.Note})
	}
	if len(report.Doubts) > 0 {
		d := report.Doubts[0]
		err = fmt.Errorf("%s: cannot tell whether rule %s changes any verdict: %s", d.Rule.Position(), d.Rule.Name, d.Why.Reason())
	}
	return changes, err
}
