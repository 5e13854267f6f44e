package main

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/explain"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

func newExplainCommand() *cobra.Command {
	var (
		policy      policyFlags
		asked       requestFlags
		all, asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "explain --policy FILE [flags] OPERATION [TOPIC]",
		Short: "Show how a policy decides a request",
		Long: `Explain takes the arguments of check. It shows each candidate rule in order, which of
its tests held, and why the winner won. For a filter with wildcards it explains an
allowed topic and a denied one, as far as the filter has them. It then shows what
SubscribeFilter says of the filter or, with --retain, PublishRetained of the message.

It exits 0 on allow, 1 on deny and 2 on an error.`,
		Example:           `  aclctl explain --policy examples/policy.lot --users examples/users.json --user ana subscribe 'plant/1/#'`,
		ValidArgsFunction: completeOperation,
		RunE: func(cmd *cobra.Command, args []string) error {
			req, err := asked.request(cmd, args)
			if err != nil {
				return err
			}
			p, err := policy.load(cmd)
			if err != nil {
				return err
			}
			e := explain.New(p).Explain(p.Users.Complete(req))
			return writeReport(cmd, newExplanation(e, all), asJSON, findingIf(!e.Decision.Allowed()))
		},
	}
	policy.register(cmd)
	asked.register(cmd)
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

	heading string
}

type candidate struct {
	ruleRef
	Priority int32    `json:"priority"`
	Pattern  string   `json:"pattern,omitempty"`
	Verdict  string   `json:"verdict"`
	Decides  bool     `json:"decides"`
	Note     string   `json:"note,omitempty"`
	Branches []branch `json:"branches"`

	otherwise string // the ELSE, if the verdict came from it
}

type branch struct {
	Condition string `json:"condition"`
	value
	Then  string `json:"then"`
	Tests []test `json:"tests"`
}

type test struct {
	Test string `json:"test"`
	value
}

// A value is that of a test or a branch. An unknown branch counts as held if it is taken.
type value struct {
	Held    bool `json:"held"`
	Unknown bool `json:"unknown,omitempty"`
}

func (v value) word() string {
	if v.Unknown {
		return "unknown"
	}
	return strconv.FormatBool(v.Held)
}

var verdictNames = [...]string{dsl.NoVerdict: "none", dsl.Deny: "deny", dsl.Allow: "allow"}

func newExplanation(e explain.Explanation, all bool) explanation {
	out := explanation{
		Request: e.Request, Answer: e.Request.Answer(e.Decision), Traces: []trace{}, Note: e.Note,
		summary: describeDecision(e.Decision, e.Refused, e.OverLimit), all: all,
	}
	for _, t := range e.Traces {
		candidates := make([]candidate, len(t.Candidates))
		for i, c := range t.Candidates {
			candidates[i] = newCandidate(c)
		}
		out.Traces = append(out.Traces, trace{t.Topic, t.Scope.String(), t.Allowed, t.Rule, candidates, t.Why, heading(t)})
	}
	return out
}

// heading says what a trace is about, unless that is the request itself.
func heading(t explain.Trace) string {
	switch {
	case t.Scope == dsl.PublishRetained:
		return "The retain flag is judged by PublishRetained:"
	case t.Scope == dsl.SubscribeFilter:
		return "The filter's form is judged by SubscribeFilter:"
	case t.Example && t.Allowed:
		return "Allowed, for example: " + casefile.Word(t.Topic)
	case t.Example:
		return "Denied, for example: " + casefile.Word(t.Topic)
	}
	return ""
}

func newCandidate(c explain.Candidate) candidate {
	out := candidate{refTo(c.Rule), c.Rule.Priority, c.Rule.Topic, verdictNames[c.Verdict], c.Decides, "", []branch{}, ""}
	if c.TooNarrow {
		out.Note = "its ALLOW does not count, as the pattern does not match every topic of the filter"
	}
	for _, b := range c.Branches {
		tests := make([]test, len(b.Tests))
		for i, t := range b.Tests {
			tests[i] = test{t.Cond.String(), value{t.Value == explain.True, t.Value == explain.Unknown}}
		}
		out.Branches = append(out.Branches, branch{b.If.String(), value{b.Taken, b.Value == explain.Unknown}, verdictNames[b.Then], tests})
	}
	if n := len(c.Branches); n > 0 && !c.Branches[n-1].Taken && c.Rule.Otherwise != dsl.NoVerdict {
		if out.otherwise = "ELSE " + c.Rule.Otherwise.String(); c.Rule.Else == dsl.NoVerdict {
			out.otherwise += ", by --missing-else opposite"
		}
	}
	return out
}

func (e explanation) print(w io.Writer) {
	fmt.Fprintf(w, "%s\n%s\n", casefile.Format(e.Request), e.summary)
	for _, t := range e.Traces {
		fmt.Fprintln(w)
		if t.heading != "" {
			fmt.Fprintln(w, t.heading)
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
	if c.Note != "" {
		verdict += "; " + c.Note
	}
	fmt.Fprintf(w, "%s %s (%s), priority %d%s: %s\n", marker, c.Rule, c.position(), c.Priority, pattern, verdict)

	const indent, longest = "      ", 100
	width := len("false")
	if slices.ContainsFunc(c.Branches, branch.hasUnknown) {
		width = len("unknown")
	}
	row := func(v, text string) { fmt.Fprintf(w, "%s%-*s  %s\n", indent, width, v, text) }
	branches := shorten(c.Branches, all, func(b branch) bool { return b.Held })
	for i, b := range branches {
		keyword, condition := "ELSE IF", []rune(textfile.Printable(b.Condition))
		if i == 0 {
			keyword = "IF"
		}
		if len(condition) > longest && len(b.Tests) > 1 && !all {
			condition = append(condition[:longest], []rune("...")...)
		}
		row(b.word(), fmt.Sprintf("%s %s THEN %s", keyword, string(condition), strings.ToUpper(b.Then)))
		if len(b.Tests) > 1 {
			// In a long list, the few tests that differ from the rest tell the story.
			held := len(slices.DeleteFunc(slices.Clone(b.Tests), func(t test) bool { return !t.Held }))
			tests := shorten(b.Tests, all, func(t test) bool { return t.Unknown || t.Held == (2*held < len(b.Tests)) })
			for _, t := range tests {
				row(t.word(), "    "+textfile.Printable(t.Test))
			}
			printOmitted(w, indent+strings.Repeat(" ", width+6), len(b.Tests)-len(tests))
		}
		if b.Unknown && b.Held {
			row("", "(with no address known, a DENY is taken)")
		} else if b.Unknown {
			row("", "(with no address known, an ALLOW is not taken)")
		}
	}
	printOmitted(w, indent+strings.Repeat(" ", width+2), len(c.Branches)-len(branches))
	if c.otherwise != "" {
		row("", c.otherwise)
	}
}

func (b branch) hasUnknown() bool {
	return slices.ContainsFunc(b.Tests, func(t test) bool { return t.Unknown })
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
