package main

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/analysis/review"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

func newAccessCommand() *cobra.Command {
	var (
		flags  reviewFlags
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "access --policy FILE [--users FILE] --user NAME [flags]",
		Short: "List what a user may publish and receive",
		Long: `Access lists what one user may publish, receive and otherwise do, each with its rule and
the stronger rules that make exceptions. It goes on to what the user could get with another
client id or address that the Connect rules admit, and with tags, groups or attributes from
a broker. --user "" asks about anonymous clients.

It exits 0 when the user may do something, 1 when it has proved that the user may do nothing
without more from a broker, and 2 on an error or when it cannot tell for some rule.`,
		Example: "  aclctl access --policy examples/policy.lot --users examples/users.json --user ana",
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case len(args) > 0:
				return usageError(cmd, "access takes no arguments, but got %s", textfile.Quote(args[0]))
			case !flags.asked.user.set:
				return usageError(cmd, `--user is required; give "" for an anonymous client`)
			}
			r, err := flags.review(cmd)
			if err != nil {
				return err
			}
			name := flags.asked.user.value
			out := newAccessReport(r.KindOf(name), r.Access(name))
			flags.progress.end()
			out.hasFile = r.Users != nil
			return writeReport(cmd, out, asJSON, out.Result.outcome())
		},
	}
	flags.register(cmd, "retain")
	cmd.Flag("user").Usage = "the user's `name`, or \"\" for an anonymous client"
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

type accessReport struct {
	Kind      review.Kind   `json:"kind"`
	User      string        `json:"user"`
	Result    reviewResult  `json:"result"`
	Connect   entry         `json:"connect"`
	Grants    []grant       `json:"grants"`
	Refusals  []extent      `json:"refusals"`
	Undecided []reviewDoubt `json:"undecided"`
	Notes     []string      `json:"notes,omitempty"`

	hasFile bool // of users
}

type entry struct {
	Result  reviewResult    `json:"result"`
	Rule    *ruleRef        `json:"rule"`
	Needs   review.Needs    `json:"needs"`
	Example request.Request `json:"example"`
}

type extent struct {
	Op      string          `json:"op"`
	Topics  []string        `json:"topics,omitempty"`
	Partial bool            `json:"partial,omitempty"`
	Dollar  bool            `json:"dollar,omitempty"`
	Rule    *ruleRef        `json:"rule"`
	Example request.Request `json:"example"`
	Other   *review.Other   `json:"other,omitempty"`
}

type grant struct {
	extent
	When   review.Needing `json:"when"`
	Needs  review.Needs   `json:"needs"`
	Except []extent       `json:"except,omitempty"`
}

func newExtents(found ...review.Extent) []extent {
	out := make([]extent, len(found))
	for i, e := range found {
		dollar := e.Example.HasTopic() && e.Rule.Topic == "" && e.Rule.Scope != dsl.PublishSys && e.Rule.Scope != dsl.SubscribeSys
		out[i] = extent{e.Example.Op, e.Filters, e.Partial, dollar, optionalRef(e.Rule), e.Example, e.Other}
	}
	return out
}

func newAccessReport(kind review.Kind, a review.Access) accessReport {
	out := accessReport{
		Kind: kind, User: a.Client.User, Connect: entry{unknown, optionalRef(a.EntryRule), a.Needs, a.Client},
		Grants: []grant{}, Refusals: newExtents(a.Refusals...), Undecided: newReviewDoubts(a.Doubts),
		Result: resultOf(slices.ContainsFunc(a.Grants, review.Grant.Held), a.Doubts), Notes: a.Notes,
	}
	if a.Entry == logic.Found || a.Entry == logic.None {
		out.Connect.Result = resultOf(a.Entry == logic.Found, nil)
	}
	for _, g := range a.Grants {
		out.Grants = append(out.Grants, grant{newExtents(g.Extent)[0], g.When, g.Needs, newExtents(g.Except...)})
	}
	return out
}

func (r accessReport) print(w io.Writer) {
	c := r.Connect.Example
	fmt.Fprint(w, userWord(r.User), casefile.Format(request.Request{Tags: c.Tags, Groups: c.Groups, Attributes: c.Attributes}))
	if r.hasFile && (r.Kind == review.Named || r.Kind == review.Unlisted) {
		fmt.Fprint(w, " (not in the users file)")
	}
	switch {
	case r.Connect.Result == unknown:
		fmt.Fprintln(w, "\nCannot tell whether it may connect.")
	case r.Connect.Result == noAccess:
		fmt.Fprintf(w, "\nCannot connect: %s\n", r.Connect.Rule.describe())
	case r.Connect.Rule == nil:
		fmt.Fprintln(w, "\nMay connect: the policy has no Connect rule")
	default:
		fmt.Fprintf(w, "\nMay connect%s: %s\n", describeNeeds(r.Connect.Needs), r.Connect.Rule.describe())
	}
	for _, section := range []struct {
		when  review.Needing
		title string
	}{
		{review.Usual, "May"},
		{review.Chosen, "May also, with another client id or address, by example"},
		{review.Stopped, "Would be granted, if it could connect"},
		{review.Traited, "Could also, if a broker gave it tags, groups or attributes, by example"},
	} {
		grants := slices.DeleteFunc(slices.Clone(r.Grants), func(g grant) bool { return g.When != section.when })
		slices.SortStableFunc(grants, func(a, b grant) int { return slices.Index(ops, a.Op) - slices.Index(ops, b.Op) })
		if len(grants) > 0 {
			fmt.Fprintf(w, "\n%s:\n", section.title)
		}
		if section.when == review.Traited {
			printFirst(w, "  ", grants, grant.describe)
			continue
		}
		for _, g := range grants {
			fmt.Fprintf(w, "  %s\n", g.describe())
		}
	}
	if r.Result == noAccess && r.Connect.Result == someAccess {
		fmt.Fprintln(w, "\nWithout more from a broker, no rule allows it anything else.")
	}
	if len(r.Refusals) > 0 {
		fmt.Fprintln(w, "\nIs refused:")
	}
	for _, e := range r.Refusals {
		if e.Op == request.Subscribe {
			fmt.Fprintf(w, "  filters such as %s: %s\n", casefile.Word(e.Example.Topic), e.Rule.describe())
		} else {
			fmt.Fprintf(w, "  retained messages on%s: %s\n", e.where(), e.Rule.describe())
		}
		if o := e.Other; o != nil {
			fmt.Fprintf(w, "      but not with every client id or address: %s passes%s\n", casefile.Word(o.Example.Topic), describeNeeds(o.Needs))
		}
	}
	printReviewEnd(w, r.Undecided, r.Notes)
}

var ops = request.Ops()

func (g grant) describe() string {
	text := g.Op + g.where()
	if g.When != review.Usual {
		text += describeNeeds(g.Needs)
	}
	lines := []string{text + ": " + g.Rule.describe()}
	for _, e := range g.Except {
		lines = append(lines, "except"+e.where()+": "+e.Rule.describe())
	}
	if o := g.Other; o != nil {
		lines = append(lines, "and more with others, such as "+casefile.Word(o.Example.Topic)+describeNeeds(o.Needs))
	}
	return strings.Join(lines, "\n      ")
}

// where returns the topics, each after a space.
func (e extent) where() string {
	var b strings.Builder
	if e.Partial {
		b.WriteString(" part of")
	}
	for _, filter := range e.Topics {
		b.WriteString(" " + casefile.Word(filter))
	}
	if e.Dollar {
		b.WriteString(" (under $ too)")
	}
	if e.Partial {
		b.WriteString(", such as " + casefile.Word(e.Example.Topic))
	}
	return b.String()
}
