package main

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/explain"
)

func newTestCommand() *cobra.Command {
	var (
		policy policyFlags
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "test --policy FILE [flags] CASES...",
		Short: "Check a policy against requests and their expected verdicts",
		Long: `Test runs files of cases against a policy. It explains each failure, and lists the
rules that decided no case. A file has one case a line:

  # A comment.
  allow   publish   plant/1/setpoint  user=ana tag=Operator group=plant-1
  deny    receive   "plant/1/a b"     client-id=gw-7
  partial subscribe plant/#           user=ana
  deny    Connect                     user=dev-13 rule=KnownClients
  deny    publish   sites/north/cmd   attribute=site=north address=10.1.2.3 retain=true

The verdict is allow, deny, partial (some of a filter's topics are allowed) or invalid
(the topic is malformed). The fields are user, client-id, address and retain; tag, group
and attribute, which may repeat; and rule, the rule that must decide.

It exits 0 when every case passes, 1 when one fails and 2 on an error.`,
		Example:           "  aclctl test --policy examples/policy.lot --users examples/users.json examples/policy.cases",
		ValidArgsFunction: completeFile,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return usageError(cmd, "name a file of cases")
			}
			p, err := policy.load(cmd)
			if err != nil {
				return err
			}
			var cases []casefile.Case
			for _, path := range args {
				more, readErr := casefile.Read(path)
				cases, err = append(cases, more...), errors.Join(err, readErr)
			}
			if err != nil {
				return err
			}
			r := runCases(p, cases)
			return writeReport(cmd, r, asJSON, findingIf(len(r.Failures) > 0))
		},
	}
	policy.register(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

type testReport struct {
	Cases       int       `json:"cases"`
	Failures    []failure `json:"failures"`
	Unexercised []ruleRef `json:"unexercised"`
}

type failure struct {
	place
	Want        casefile.Verdict `json:"want"`
	WantRule    string           `json:"want_rule,omitempty"`
	Got         casefile.Verdict `json:"got"`
	Explanation explanation      `json:"explanation"`

	unknownRule bool
}

func runCases(p *analysis.Policy, cases []casefile.Case) testReport {
	r := testReport{Cases: len(cases), Failures: []failure{}, Unexercised: []ruleRef{}}
	explainer := sync.OnceValue(func() *explain.Explainer { return explain.New(p) })
	exercised := map[string]bool{}
	for _, c := range cases {
		req := p.Users.Complete(c.Request)
		d := p.Ask(req)
		exercised[d.Rule()] = true
		if rule := p.Exemption(req); rule != nil {
			exercised[rule.Name] = true
		}
		got := casefile.VerdictOf(d)
		if got == c.Want && (c.Rule == "" || c.Rule == d.Rule()) {
			continue
		}
		e := explainer().Explain(req)
		r.Failures = append(r.Failures, failure{place(c.Position), c.Want, c.Rule, got, newExplanation(e, false), p.Rule(c.Rule) == nil})
	}
	for _, rule := range p.Rules {
		if !exercised[rule.Name] {
			r.Unexercised = append(r.Unexercised, refTo(rule))
		}
	}
	return r
}

func (r testReport) print(w io.Writer) {
	for _, f := range r.Failures {
		f.print(w)
	}
	if len(r.Unexercised) > 0 {
		const most = 50
		fmt.Fprintf(w, "%s decided no case:\n", count(len(r.Unexercised), "rule"))
		for _, rule := range r.Unexercised[:min(len(r.Unexercised), most)] {
			fmt.Fprintf(w, "    %s: %s\n", rule.position(), rule.Rule)
		}
		if len(r.Unexercised) > most {
			fmt.Fprintf(w, "    (%d more; --json lists them)\n", len(r.Unexercised)-most)
		}
	}
	if len(r.Failures) > 0 {
		fmt.Fprintf(w, "FAIL: %d of %s\n", len(r.Failures), count(r.Cases, "case"))
	} else {
		fmt.Fprintf(w, "ok: %s\n", count(r.Cases, "case"))
	}
}

func (f failure) print(w io.Writer) {
	want, got := string(f.Want), string(f.Got)
	if f.WantRule != "" {
		if want += " by rule " + casefile.Word(f.WantRule); f.unknownRule {
			want += " (which the policy does not have)"
		}
		if f.Explanation.Rule != "" {
			got += " by rule " + f.Explanation.Rule
		} else {
			got += " by no rule"
		}
	}
	fmt.Fprintf(w, "%s: want %s, got %s\n", f.position(), want, got)
	var text strings.Builder
	f.Explanation.print(&text)
	for _, line := range strings.Split(text.String(), "\n") {
		fmt.Fprintln(w, strings.TrimRight("    "+line, " "))
	}
}
