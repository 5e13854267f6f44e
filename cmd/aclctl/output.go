package main

// What the commands' output has in common.

import (
	"bufio"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
)

// A report is what a command has to say, in both of its forms.
type report interface{ print(w io.Writer) }

// writeReport prints r, and returns outcome unless that fails.
func writeReport(cmd *cobra.Command, r report, asJSON bool, outcome error) error {
	out := bufio.NewWriter(cmd.OutOrStdout())
	if !asJSON {
		r.print(out)
	} else if err := newJSONEncoder(out).Encode(r); err != nil {
		return err
	}
	if err := out.Flush(); err != nil {
		return err
	}
	return outcome
}

func findingIf(found bool) error {
	if found {
		return errFinding
	}
	return nil
}

// A place is a [dsl.Position] with the names that it has in JSON.
type place struct {
	File   string `json:"file"`
	Cell   int    `json:"cell,omitempty"`
	Line   int    `json:"line"`
	Column int    `json:"column"`
}

func (p place) position() dsl.Position { return dsl.Position(p) }

// A ruleRef names a rule and says where it is.
type ruleRef struct {
	Rule string `json:"rule"`
	place
}

func refTo(r *analysis.Rule) ruleRef { return ruleRef{r.Name, place(r.Position())} }

// A doubt is a question about a rule that the analysis had to leave open.
type doubt struct {
	ruleRef
	Check  string `json:"check,omitempty"`
	Reason string `json:"reason"`
}

func doubtAbout(r *analysis.Rule, why logic.Answer) doubt {
	return doubt{ruleRef: refTo(r), Reason: why.Reason()}
}

func (d doubt) because() string {
	if d.Reason == "work-limit" {
		return "the work limit was reached"
	}
	return "it depends on what a regular expression matches, or on how names can be joined"
}

// count returns a number with its noun, as in "1 rule" or "2 rules".
func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// printFirst prints a line for each of the first items, and counts the rest.
func printFirst[T string | ruleRef | doubt | reviewDoubt | grant](w io.Writer, indent string, items []T, describe func(T) string) {
	const most = 20
	for _, item := range items[:min(len(items), most)] {
		fmt.Fprintln(w, indent+describe(item))
	}
	if len(items) > most {
		fmt.Fprintf(w, "%s(%d more like these; --json lists them)\n", indent, len(items)-most)
	}
}

func printFirstDoubts(w io.Writer, doubts []doubt, question func(doubt) string) {
	printFirst(w, "", doubts, func(d doubt) string { return fmt.Sprintf("%s: %s: %s", d.position(), question(d), d.because()) })
}
