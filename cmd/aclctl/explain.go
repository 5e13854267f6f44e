package main

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/casefile"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/explain"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

func newExplainCommand() *cobra.Command {
	var (
		policy      policyFlags
		identity    identityFlags
		all, asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "explain --policy FILE [flags] OPERATION [TOPIC]",
		Short: "Show how a policy decides a request",
		Long: `Explain takes the arguments of check. It shows each candidate rule in order, which of
its tests held, and why the winner won. For a filter with wildcards it explains an
allowed topic and a denied one, as far as the filter has them.

It exits 0 on allow, 1 on deny and 2 on an error.`,
		Example:           `  aclctl explain --policy examples/policy.lot --users examples/users.json --user ana subscribe 'plant/1/#'`,
		ValidArgsFunction: completeOperation,
		RunE: func(cmd *cobra.Command, args []string) error {
			req, err := identity.request(cmd, args)
			if err != nil {
				return err
			}
			p, users, err := policy.read(cmd)
			if err != nil {
				return err
			}
			e, err := explain.New(p).Explain(users.complete(req))
			if err != nil {
				return err
			}
			return writeReport(cmd, newExplanation(e, all), asJSON, findingIf(!e.Decision.Allowed()))
		},
	}
	policy.register(cmd)
	identity.register(cmd)
	cmd.Flags().BoolVar(&all, "all", false, "do not shorten long lists of candidates, branches and tests")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object, with nothing shortened")
	return cmd
}

type explanation struct {
	Request request.Request `json:"request"`
	request.Answer
	Traces []trace `json:"traces"`
	Note   string  `json:"note,omitempty"`

	summary string
	all     bool
}

type trace struct {
	Topic      string      `json:"topic,omitempty"`
	Scope      string      `json:"scope"`
	Allowed    bool        `json:"allowed"`
	Rule       string      `json:"rule"`
	Candidates []candidate `json:"candidates"`
	Why        string      `json:"why"`

	example bool
}

type candidate struct {
	ruleRef
	Priority int32    `json:"priority"`
	Pattern  string   `json:"pattern,omitempty"`
	Verdict  string   `json:"verdict"`
	Decides  bool     `json:"decides"`
	Branches []branch `json:"branches"`

	otherwise string // the ELSE, if the verdict came from it
}

type branch struct {
	Condition string `json:"condition"`
	Held      bool   `json:"held"`
	Then      string `json:"then"`
	Tests     []test `json:"tests"`
}

type test struct {
	Test string `json:"test"`
	Held bool   `json:"held"`
}

var verdictNames = [...]string{dsl.NoVerdict: "none", dsl.Deny: "deny", dsl.Allow: "allow"}

func newExplanation(e explain.Explanation, all bool) explanation {
	out := explanation{
		Request: e.Request, Answer: e.Request.Answer(e.Decision), Traces: []trace{}, Note: e.Note,
		summary: describeDecision(e.Decision), all: all,
	}
	for _, t := range e.Traces {
		candidates := make([]candidate, len(t.Candidates))
		for i, c := range t.Candidates {
			candidates[i] = newCandidate(c)
		}
		out.Traces = append(out.Traces, trace{t.Topic, t.Scope.String(), t.Decision.Allowed(), t.Decision.Rule(), candidates, t.Why, t.Example})
	}
	return out
}

func newCandidate(c explain.Candidate) candidate {
	out := candidate{refTo(c.Rule), c.Rule.Priority, c.Rule.Topic, verdictNames[c.Verdict], c.Decides, []branch{}, ""}
	for _, b := range c.Branches {
		tests := make([]test, len(b.Tests))
		for i, t := range b.Tests {
			tests[i] = test{t.Cond.String(), t.Held}
		}
		out.Branches = append(out.Branches, branch{b.If.String(), b.Held, verdictNames[b.Then], tests})
	}
	if n := len(c.Branches); n > 0 && !c.Branches[n-1].Held && c.Verdict != dsl.NoVerdict {
		if out.otherwise = "ELSE " + c.Verdict.String(); c.Rule.Else == dsl.NoVerdict {
			out.otherwise += ", by --missing-else opposite"
		}
	}
	return out
}

func (e explanation) print(w io.Writer) {
	fmt.Fprintf(w, "%s\n%s\n", casefile.Format(e.Request), e.summary)
	for _, t := range e.Traces {
		fmt.Fprintln(w)
		if t.example && t.Allowed {
			fmt.Fprintln(w, "Allowed, for example:", casefile.Word(t.Topic))
		} else if t.example {
			fmt.Fprintln(w, "Denied, for example:", casefile.Word(t.Topic))
		}
		shown := shorten(t.Candidates, e.all, func(c candidate) bool { return c.Verdict != verdictNames[dsl.NoVerdict] })
		for _, c := range shown {
			c.print(w, e.all)
		}
		printOmitted(w, "  ", len(t.Candidates)-len(shown))
		fmt.Fprintln(w, t.Why)
	}
	if e.Note != "" {
		fmt.Fprintf(w, "\n%s\n", e.Note)
	}
}

func (c candidate) print(w io.Writer, all bool) {
	marker, pattern, verdict := " ", "", strings.ToUpper(c.Verdict)
	if c.Decides {
		marker = ">"
	}
	if c.Pattern != "" {
		pattern = ", " + casefile.Word(c.Pattern)
	}
	if c.Verdict == verdictNames[dsl.NoVerdict] {
		verdict = "no verdict"
	}
	fmt.Fprintf(w, "%s %s (%s), priority %d%s: %s\n", marker, c.Rule, c.position(), c.Priority, pattern, verdict)

	const indent, longest = "      ", 100
	branches := shorten(c.Branches, all, func(b branch) bool { return b.Held })
	for i, b := range branches {
		keyword, condition := "ELSE IF", []rune(textfile.Printable(b.Condition))
		if i == 0 {
			keyword = "IF"
		}
		if len(condition) > longest && len(b.Tests) > 1 && !all {
			condition = append(condition[:longest], []rune("...")...)
		}
		fmt.Fprintf(w, "%s%-5t  %s %s THEN %s\n", indent, b.Held, keyword, string(condition), strings.ToUpper(b.Then))
		if len(b.Tests) == 1 {
			continue
		}
		// In a long list, the few tests that differ from the rest tell the story.
		held := len(slices.DeleteFunc(slices.Clone(b.Tests), func(t test) bool { return !t.Held }))
		tests := shorten(b.Tests, all, func(t test) bool { return t.Held == (2*held < len(b.Tests)) })
		for _, t := range tests {
			fmt.Fprintf(w, "%s%-5t      %s\n", indent, t.Held, textfile.Printable(t.Test))
		}
		printOmitted(w, indent+"           ", len(b.Tests)-len(tests))
	}
	printOmitted(w, indent+"       ", len(c.Branches)-len(branches))
	if c.otherwise != "" {
		fmt.Fprintf(w, "%s       %s\n", indent, c.otherwise)
	}
}

// shorten returns the first items of a long list, and the first of those that matter.
func shorten[T candidate | branch | test](items []T, all bool, matters func(T) bool) (shown []T) {
	const first, most = 10, 20
	if all || len(items) <= most {
		return items
	}
	for i, item := range items {
		if i < first || len(shown) < most && matters(item) {
			shown = append(shown, item)
		}
	}
	return shown
}

func printOmitted(w io.Writer, indent string, n int) {
	if n > 0 {
		fmt.Fprintf(w, "%s(%d more; explain --all shows them)\n", indent, n)
	}
}
