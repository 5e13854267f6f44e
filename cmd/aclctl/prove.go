package main

import (
	"cmp"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/analysis/prove"
	"github.com/topicacl/topicacl/internal/program/request"
)

func newProveCommand() *cobra.Command {
	var (
		policy policyFlags
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "prove --policy FILE [flags] INVARIANTS...",
		Short: "Prove that a policy never allows what some rules deny",
		Long: `Prove takes files of rules that only deny, the invariants. For each it shows that the
policy allows nothing that the invariant denies, on any topic and to any client that
the Connect rules admit. With --users, clients have just the tags, groups and
attributes that the file gives their user, and none if it does not list them.

It exits 0 when all are proved, and 1 when it shows a counterexample, which the engine
has confirmed. It exits 2 when it cannot tell, and on an error. An invariant that can
deny nothing is an error.`,
		Example:           "  aclctl prove --policy policy.lot invariants.lot",
		ValidArgsFunction: completeFile,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return usageError(cmd, "name a file of invariants")
			}
			p, err := policy.load(cmd)
			if err != nil {
				return err
			}
			invariants, err := (&policyFlags{policies: args}).load(cmd)
			if err != nil {
				return err
			}
			working := showProgress(cmd)
			results, err := prove.Run(p, invariants, prove.Options{Listed: policy.users.set})
			if working.end(); err != nil {
				return err
			}
			r := newProofReport(results, &policy)
			return writeReport(cmd, r, asJSON, map[string]error{violated: errFinding, unknown: errReported}[r.Result])
		},
	}
	policy.register(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

// The results of a proof, beside unknown.
const (
	proved   = "proved"
	violated = "violated"
)

type proofReport struct {
	Result     string      `json:"result"`
	Invariants []invariant `json:"invariants"`

	policy *policyFlags
}

type invariant struct {
	ruleRef
	Result    string           `json:"result"`
	Request   *request.Request `json:"request,omitempty"`
	AllowedBy *ruleRef         `json:"allowed_by,omitempty"`
	Undecided *doubt           `json:"undecided,omitempty"`
	Note      string           `json:"note,omitempty"`
}

func newProofReport(results []prove.Result, policy *policyFlags) proofReport {
	out := proofReport{Result: proved, policy: policy}
	for _, r := range results {
		one := invariant{ruleRef: refTo(r.Invariant), Result: proved, Note: r.Note}
		switch r.Answer {
		case logic.None:
		case logic.Found:
			one.Result, one.Request, one.AllowedBy = violated, &r.Request, optionalRef(r.Rule)
		default:
			d := doubtAbout(cmp.Or(r.Rule, r.Invariant), r.Answer)
			one.Result, one.Undecided = unknown, &d
		}
		if out.Invariants = append(out.Invariants, one); out.Result != violated && one.Result != proved {
			out.Result = one.Result
		}
	}
	return out
}

func (r proofReport) print(w io.Writer) {
	const indent = "         "
	for _, one := range r.Invariants {
		fmt.Fprintf(w, "%-8s %s (%s)\n", one.Result, one.Rule, one.position())
		if one.Request != nil {
			fmt.Fprintln(w, indent+r.policy.checkCommand(*one.Request))
		}
		if by := one.AllowedBy; by != nil {
			fmt.Fprintf(w, "%sallowed by rule %s (%s)\n", indent, by.Rule, by.position())
		}
		if d := one.Undecided; d != nil {
			fmt.Fprintf(w, "%scannot tell for rule %s (%s): %s\n", indent, d.Rule, d.position(), d.because())
		}
		if one.Note != "" {
			fmt.Fprintf(w, "%s(%s)\n", indent, one.Note)
		}
	}
}
