package main

import (
	"bufio"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	page "github.com/topicacl/topicacl/cmd/aclctl/internal/report"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/lint"
	"github.com/topicacl/topicacl/internal/analysis/review"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

func newReportCommand() *cobra.Command {
	var (
		flags  reviewFlags
		asHTML bool
	)
	cmd := &cobra.Command{
		Use:   "report --html --policy FILE [--users FILE] [flags]",
		Short: "Write a page that shows who may do what",
		Long: `Report writes an access review to standard output, as one page that needs no network.
It has the policy's topics as a tree against groups of users with equal access, the
deciding rule behind each cell, and lint's findings.

--client-id and --address fix those for every client, and --tag, --group and --attribute
are given to all.

It exits 0 when the page is complete. It exits 2 on an error, past 250,000 users or rows of
topics, and also after writing a page that leaves out users or has cells that could not be settled.`,
		Example: "  aclctl report --html --policy examples/policy.lot --users examples/users.json > review.html",
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case len(args) > 0:
				return usageError(cmd, "report takes no arguments, but got %s; it writes to standard output", textfile.Quote(args[0]))
			case !asHTML:
				return usageError(cmd, "name the format: --html")
			}
			r, err := flags.review(cmd)
			if err != nil {
				return err
			}
			out := bufio.NewWriter(cmd.OutOrStdout())
			gaps, err := page.Report{Facts: flags.facts(r), Findings: func() []page.Finding { return pageFindings(r) }}.Write(out, r, page.DefaultLimits)
			flags.progress.end()
			if err != nil {
				return err
			}
			if err := out.Flush(); err != nil || len(gaps) == 0 {
				return err
			}
			return fmt.Errorf("the page is written, but is not complete:\n  %s", strings.Join(gaps, "\n  "))
		},
	}
	flags.register(cmd, "user", "retain")
	cmd.Flags().BoolVar(&asHTML, "html", false, "write HTML, which is the only format")
	return cmd
}

func (f *reviewFlags) facts(r *review.Review) []page.Fact {
	users := "no file"
	if f.policy.users.set {
		users = fmt.Sprintf("%s (%s)", f.policy.users.value, count(len(r.Users), "user"))
	}
	facts := []page.Fact{
		{Name: "Policy", Value: fmt.Sprintf("%s (%s)", strings.Join(f.policy.policies, ", "), count(len(r.Policy().Rules), "rule"))},
		{Name: "Users", Value: users},
		{Name: "Missing ELSE", Value: f.policy.missingElse.String()},
	}
	given := casefile.Format(r.Given)
	if given != "" {
		facts = append(facts, page.Fact{Name: "Every client has", Value: given[1:]})
	}
	return facts
}

func pageFindings(r *review.Review) (all []page.Finding) {
	found := newLintReport(lint.Run(r.Policy(), lint.Options{}))
	for i, f := range append(found.Findings, found.Advice...) {
		all = append(all, page.Finding{
			Place: f.position().String(), Check: string(f.Check), Message: f.Message, Rule: f.Rule, Note: i >= len(found.Findings),
		})
	}
	for _, w := range r.Policy().Warnings {
		all = append(all, page.Finding{Place: fmt.Sprint(w.Position), Check: "warning", Message: w.Msg, Note: true})
	}
	for _, d := range found.Undecided {
		message := fmt.Sprintf("cannot tell whether this applies to rule %s: %s", d.Rule, d.because())
		all = append(all, page.Finding{Place: d.position().String(), Check: d.Check, Message: message, Rule: d.Rule, Note: true})
	}
	return all
}
