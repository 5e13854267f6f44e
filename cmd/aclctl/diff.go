package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/diff"
	"github.com/topicacl/topicacl/internal/program/request"
)

func newDiffCommand() *cobra.Command {
	var (
		missingElse missingElseFlag
		opts        diff.Options
		asJSON      bool
	)
	cmd := &cobra.Command{
		Use:   "diff [flags] OLD NEW",
		Short: "Show what access differs between two policies",
		Long: `Diff compares two policies by meaning, over every client and every request. For each
changed rule it shows a few requests that were gained or lost, and each has been
confirmed on both engines. They are examples: other requests may have changed too.

It exits 0 when it has proved that no request gets a different verdict, 1 when it
shows a change, and 2 on an error or when it cannot tell.`,
		Example:           "  git show HEAD:policy.lot > old.lot\n  aclctl diff old.lot policy.lot",
		ValidArgsFunction: completeFile,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			switch {
			case len(args) != 2:
				return usageError(cmd, "diff takes two policy files, but got %d", len(args))
			case opts.Limit < 0:
				return usageError(cmd, "--limit cannot be negative")
			}
			var policies [2]*analysis.Policy
			for i, path := range args {
				if policies[i], err = (&policyFlags{policies: []string{path}, missingElse: missingElse}).load(cmd); err != nil {
					return err
				}
			}
			working := showProgress(cmd)
			r := newDiffReport(diff.Compare(policies[0], policies[1], opts))
			working.end()
			return writeReport(cmd, r, asJSON, map[string]error{different: errFinding, unknown: errReported}[r.Result])
		},
	}
	cmd.Flags().Var(&missingElse, "missing-else", "the `reading` of an IF without ELSE, in both policies: abstain or opposite")
	cmd.Flags().IntVar(&opts.Limit, "limit", 100, "show at most this `number` of requests; 0 for no limit")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

// The results of a diff.
const (
	equivalent = "equivalent"
	different  = "different"
	unknown    = "unknown"
)

type diffReport struct {
	Result    string   `json:"result"`
	Changes   []change `json:"changes"`
	Truncated bool     `json:"truncated"`
	Undecided []doubt  `json:"undecided"`
}

type change struct {
	Change  string          `json:"change"`
	Request request.Request `json:"request"`
	Old     *ruleRef        `json:"old"`
	New     *ruleRef        `json:"new"`
	Partial bool            `json:"partial,omitempty"`
	Control bool            `json:"control,omitempty"`
	Note    string          `json:"note,omitempty"`
}

func newDiffReport(r diff.Report) diffReport {
	out := diffReport{Result: equivalent, Changes: []change{}, Truncated: r.Stopped, Undecided: []doubt{}}
	for _, d := range r.Doubts {
		out.Result, out.Undecided = unknown, append(out.Undecided, doubtAbout(d.Rule, d.Why))
	}
	for _, c := range r.Changes {
		direction := "lost"
		if c.Gained {
			direction = "gained"
		}
		note := c.Note
		if c.NoAddress {
			note = strings.TrimSuffix("the client's address is unknown; "+note, "; ")
		}
		out.Result, out.Changes = different, append(out.Changes, change{direction, c.Request, optionalRef(c.Old), optionalRef(c.New), c.Partial, c.Control, note})
	}
	return out
}

func (r diffReport) print(w io.Writer) {
	if r.Result == equivalent {
		fmt.Fprintln(w, "The policies are equivalent: no request gets a different verdict.")
	}
	for _, c := range r.Changes {
		fmt.Fprintf(w, "%-6s %s\n", c.Change, casefile.Format(c.Request))
		fmt.Fprintf(w, "       was %s\n", c.describeDecider(c.Change == "lost", c.Old))
		fmt.Fprintf(w, "       now %s\n", c.describeDecider(c.Change != "lost", c.New))
		if c.Note != "" {
			fmt.Fprintf(w, "       (%s)\n", c.Note)
		}
	}
	if r.Truncated {
		fmt.Fprintf(w, "(stopped after %s; raise --limit for more)\n", count(len(r.Changes), "request"))
	}
	printFirstDoubts(w, r.Undecided, func(d doubt) string { return "cannot tell whether rule " + d.Rule + " changes any verdict" })
}

func (c change) describeDecider(allowed bool, r *ruleRef) string {
	verdict := "denied"
	if allowed && c.Partial {
		verdict = "partly allowed"
	} else if allowed {
		verdict = "allowed"
	}
	if r == nil && c.Control {
		return "left to other plugins"
	} else if r == nil {
		return verdict + " by default"
	}
	return fmt.Sprintf("%s by rule %s (%s)", verdict, r.Rule, r.position())
}
