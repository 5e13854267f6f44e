package main

import (
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/internal/analysis/lint"
	"github.com/topicacl/topicacl/internal/files/suggest"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

func newLintCommand() *cobra.Command {
	var (
		policy         policyFlags
		skip           []string
		strict, asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "lint [flags] FILE...",
		Short: "Find likely mistakes in a policy",
		Long: `Lint reads the files as one policy, and prints "file:line:col: message [check]" for
each likely mistake. The checks are:

  never-decides       a rule that decides no request, with the rules that shadow it
  dead-verdict        a rule's ALLOW or DENY that never decides, and is overruled
  constant-condition  a condition, or a part of one, that is always true or false
  tie                 an ALLOW that loses to a DENY at the same priority
  open-sys            a $SYS topic open to everyone, or to anonymous clients
  open-all            a grant of all topics that anonymous clients get
  unanchored-regex    a regular expression that matches a part of a name
  plain-matches       MATCHES without REGEX, which tests for equality
  placeholder         another broker's %u, ${clientid} or *, which is plain text here
  tag-typo            a tag one typo or letter case away from a standard one
  unheld              with --users, a tag, group or attribute that no user has
  letter-case         with --users, one that a user has only in other letter case
  empty-policy        no rule at all
  fixed-level         a position test on a level that the pattern spells out
  lockout             Connect rules that allow no one
  dead-sys-write      a grant to write to $SYS, which Mosquitto refuses
  untied-client-id    a grant by client id, while any user may take that id
  only-restricts      a policy that seems to count on Coreflux's built-in allows

"Never" and "always" are proved. Where lint cannot tell, it says so in a note, which
is not a finding. So is only-restricts, and without --strict untied-client-id and
dead-sys-write. It exits 0 with no finding, 1 with some and 2 on an error.`,
		Example:           "  aclctl lint --users examples/users.json examples/policy.lot",
		ValidArgsFunction: completeFile,
		RunE: func(cmd *cobra.Command, args []string) error {
			if policy.policies = append(policy.policies, args...); len(policy.policies) == 0 {
				return usageError(cmd, "name a policy file")
			}
			checks, err := parseChecks(cmd, skip)
			if err != nil {
				return err
			}
			p, err := policy.load(cmd)
			if err != nil {
				return err
			}
			working := showProgress(cmd)
			r := newLintReport(lint.Run(p, lint.Options{Skip: checks, Strict: strict}))
			working.end()
			if err := writeReport(cmd, r, asJSON, nil); err != nil {
				return err
			}
			if !asJSON {
				r.printNotes(cmd.ErrOrStderr())
			}
			return findingIf(len(r.Findings) > 0)
		},
	}
	policy.register(cmd)
	cmd.Flags().StringSliceVar(&skip, "skip", nil, "`checks` to leave out, separated by commas")
	cmd.Flags().BoolVar(&strict, "strict", false, "count untied-client-id and dead-sys-write as findings")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

func parseChecks(cmd *cobra.Command, names []string) (checks []lint.Check, err error) {
	var known []string
	for _, c := range lint.Checks {
		known = append(known, string(c))
	}
	for _, name := range names {
		if !slices.Contains(known, name) {
			return nil, usageError(cmd, "unknown check %s%s", textfile.Quote(name), suggest.Hint(name, known...))
		}
		checks = append(checks, lint.Check(name))
	}
	return checks, nil
}

type lintReport struct {
	Findings  []finding `json:"findings"`
	Undecided []doubt   `json:"undecided"`
	Advice    []finding `json:"advice,omitempty"`
}

type finding struct {
	ruleRef
	Check   lint.Check       `json:"check"`
	Message string           `json:"message"`
	Others  []ruleRef        `json:"others,omitempty"`
	Example *request.Request `json:"example,omitempty"`
}

func newFindings(found []lint.Finding) []finding {
	out := make([]finding, len(found))
	for i, f := range found {
		at := ruleRef{place: place(f.Place)}
		if f.Rule != nil {
			at.Rule = f.Rule.Name
		}
		out[i] = finding{ruleRef: at, Check: f.Check, Message: f.Message, Example: f.Example}
		for _, other := range f.Others {
			out[i].Others = append(out[i].Others, refTo(other))
		}
	}
	return out
}

func newLintReport(r lint.Report) lintReport {
	out := lintReport{newFindings(r.Findings), make([]doubt, len(r.Doubts)), newFindings(r.Advice)}
	for i, d := range r.Doubts {
		out.Undecided[i] = doubtAbout(d.Rule, d.Why)
		out.Undecided[i].Check = string(d.Check)
	}
	return out
}

func (r lintReport) print(w io.Writer) {
	for _, f := range r.Findings {
		fmt.Fprintf(w, "%s: %s [%s]\n", f.position(), f.Message, f.Check)
	}
}

func (r lintReport) printNotes(w io.Writer) {
	for _, f := range r.Advice {
		fmt.Fprintf(w, "%s: note: %s [%s]\n", f.position(), f.Message, f.Check)
	}
	printFirstDoubts(w, r.Undecided, func(d doubt) string {
		return fmt.Sprintf("note: cannot tell whether %s applies to rule %s", d.Check, d.Rule)
	})
}
