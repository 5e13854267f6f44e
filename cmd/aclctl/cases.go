package main

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/explain"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

func newTestCommand() *cobra.Command {
	var (
		policy policyFlags
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "test --policy FILE [flags] CASES...",
		Short: "Check a policy against requests and their expected verdicts",
		Long: `Test runs files of cases against a policy. It lists each failure, explains the first
thousand or so, and lists the rules that decided no case. A file has one case a line:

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
			t, working := newTester(p), showProgress(cmd)
			for _, path := range args {
				data, readErr := textfile.Read(path)
				if readErr == nil {
					readErr = casefile.Scan(path, data, t.run)
				}
				err = errors.Join(err, readErr)
			}
			if working.end(); len(t.Failures) > maxFailures {
				err = errors.Join(err, fmt.Errorf("%s: more than the limit of %d cases fail", t.Failures[maxFailures].position(), maxFailures))
			}
			if err != nil {
				return err
			}
			if t.note != "" {
				fmt.Fprintln(cmd.ErrOrStderr(), t.note)
			}
			return writeReport(cmd, t.report(), asJSON, findingIf(len(t.Failures) > 0))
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
	Explanation *explanation     `json:"explanation,omitempty"`

	gotRule     string
	unknownRule bool
}

const (
	maxFailures = 2_000_000
	// Failures are explained until they come to so many candidate rules, each counting for some
	// more. That makes a thousand, unless they are very long.
	explainedRules = 250_000
	rulesPerCase   = 240
)

// A tester runs cases, and keeps only those that fail.
type tester struct {
	testReport
	policy    *analysis.Policy
	judge     explain.Judge
	explainer func() *explain.Explainer
	explained int // towards explainedRules
	exercised map[string]bool
	note      string // the judge's first
}

func newTester(p *analysis.Policy) *tester {
	return &tester{
		testReport: testReport{Failures: []failure{}, Unexercised: []ruleRef{}}, policy: p, exercised: map[string]bool{},
		judge:     explain.Judge{Policy: func() *analysis.Policy { return p }},
		explainer: sync.OnceValue(func() *explain.Explainer { return explain.New(p) }),
	}
}

func (t *tester) run(c casefile.Case) {
	if t.Cases++; len(t.Failures) > maxFailures {
		return
	}
	p := t.policy
	req := p.Users.Complete(c.Request)
	d, refused, note := t.judge.Ask(p.Client(req), req)
	if note != "" && t.note == "" {
		t.note = fmt.Sprintf("%s: note: %s Later cases like it get no note.", c.Position, note)
	}
	if note == explain.NoConnectRule { // A case that such a client is kept out must not pass.
		d = p.Client(req).Connect()
	}
	if own := p.Ask(req); refused && own.Coverage() == decide.CoverageNone && (own.Rule() == c.Rule && c.Rule != "" || c.Want == casefile.Invalid) {
		d = own // A case may be about what would stop the client if it were connected.
	}
	t.exercised[d.Rule()] = true
	if rule := p.Exemption(req); rule != nil && !refused {
		t.exercised[rule.Name] = true
	}
	got := casefile.VerdictOf(d)
	if got == c.Want && (c.Rule == "" || c.Rule == d.Rule()) {
		return
	}
	f := failure{place(c.Position), c.Want, c.Rule, got, nil, d.Rule(), p.Rule(c.Rule) == nil}
	if t.explained < explainedRules && note != explain.NoConnectRule {
		e := newExplanation(t.explainer().Explain(req), false)
		f.Explanation, t.explained = &e, t.explained+rulesPerCase
		for _, trace := range e.Traces {
			t.explained += len(trace.Candidates)
		}
	}
	t.Failures = append(t.Failures, f)
}

func (t *tester) report() testReport {
	for _, rule := range t.policy.Rules {
		if !t.exercised[rule.Name] {
			t.Unexercised = append(t.Unexercised, refTo(rule))
		}
	}
	return t.testReport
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
		if f.gotRule != "" {
			got += " by rule " + f.gotRule
		} else {
			got += " by no rule"
		}
	}
	fmt.Fprintf(w, "%s: want %s, got %s\n", f.position(), want, got)
	if f.Explanation == nil {
		return
	}
	var text strings.Builder
	f.Explanation.print(&text)
	for _, line := range strings.Split(text.String(), "\n") {
		fmt.Fprintln(w, strings.TrimRight("    "+line, " "))
	}
}
