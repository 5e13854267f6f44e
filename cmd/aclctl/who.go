package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/review"
	"github.com/topicacl/topicacl/internal/program/request"
)

func newWhoCommand() *cobra.Command {
	var (
		flags  reviewFlags
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "who --policy FILE [--users FILE] [flags] OPERATION [TOPIC]",
		Short: "List the clients that may do an operation",
		Long: `Who lists the users that may do an operation, each with the deciding rule. TOPIC may
be a filter, also for publish: then a user may have all of its topics, or a part.

Clients choose their ids and addresses, so it also finds users that could with a certain
one that the Connect rules admit, and shows it. It says whether an anonymous or unlisted
client may, and what tags, groups or attributes from a broker would let a client in.
--client-id and --address fix those for every client, and --tag, --group and --attribute
are given to all.

It exits 0 when some client may, 1 when it has proved that none may, and 2 on an error or
when it cannot tell for some client.`,
		Example: `  aclctl who --policy examples/policy.lot --users examples/users.json publish 'plant/#'
  aclctl who --policy examples/policy.lot --users examples/users.json RuleManagementCreation`,
		ValidArgsFunction: completeOperation,
		RunE: func(cmd *cobra.Command, args []string) error {
			req, err := flags.asked.request(cmd, args)
			if err != nil {
				return err
			}
			r, err := flags.review(cmd)
			if err != nil {
				return err
			}
			req = request.Request{Op: req.Op, Topic: req.Topic, Retain: req.Retain}
			found, err := r.Who(req)
			flags.progress.end()
			if err != nil {
				return err
			}
			out := newWhoReport(req, found, r.Users != nil)
			return writeReport(cmd, out, asJSON, out.Result.outcome())
		},
	}
	flags.register(cmd, "user")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

type whoReport struct {
	Request   request.Request `json:"request"`
	Result    reviewResult    `json:"result"`
	Clients   []holder        `json:"clients"`
	Stopped   []stop          `json:"stopped"`
	Undecided []reviewDoubt   `json:"undecided"`
	Notes     []string        `json:"notes,omitempty"`

	hasFile bool // of users
}

type holder struct {
	Kind     review.Kind     `json:"kind"`
	User     string          `json:"user"`
	Coverage string          `json:"coverage"`
	Rule     *ruleRef        `json:"rule"`
	Needs    review.Needs    `json:"needs"`
	Example  request.Request `json:"example"`
	Denied   *denial         `json:"denied,omitempty"`
}

type denial struct {
	Topic string   `json:"topic"`
	Rule  *ruleRef `json:"rule"`
}

type stop struct {
	Kind    review.Kind     `json:"kind"`
	User    string          `json:"user"`
	Scope   string          `json:"scope"`
	Rule    *ruleRef        `json:"rule"`
	Needs   review.Needs    `json:"needs"`
	Example request.Request `json:"example"`
}

func newWhoReport(req request.Request, found review.Holders, hasFile bool) whoReport {
	out := whoReport{req, resultOf(len(found.Holders) > 0, found.Doubts), make([]holder, 0, len(found.Holders)), []stop{}, newReviewDoubts(found.Doubts), found.Notes, hasFile}
	for _, h := range found.Holders {
		c := holder{h.Kind, h.Example.User, h.Coverage.String(), optionalRef(h.Allow), h.Needs, h.Example, nil}
		if h.Denied != "" {
			c.Denied = &denial{h.Denied, optionalRef(h.Deny)}
		}
		out.Clients = append(out.Clients, c)
	}
	for _, s := range found.Stops {
		out.Stopped = append(out.Stopped, stop{s.Kind, s.Example.User, s.Scope.String(), optionalRef(s.Rule), s.Needs, s.Example})
	}
	return out
}

func (r whoReport) print(w io.Writer) {
	fmt.Fprintf(w, "Who may %s\n", casefile.Format(r.Request))
	for _, section := range []struct {
		kind     review.Kind
		title    string
		optional bool
	}{
		{review.Listed, "Users of the users file", !r.hasFile},
		{review.Named, "Users that only the rules name", true},
		{review.Anonymous, "Anonymous clients", false},
		{review.Unlisted, "Other users, by example", false},
		{review.Supplied, "Clients to which a broker gives tags, groups or attributes, by example", true},
	} {
		switch doubted := slices.ContainsFunc(r.Undecided, func(d reviewDoubt) bool { return d.Kind == section.kind }); {
		case slices.ContainsFunc(r.Clients, func(h holder) bool { return h.Kind == section.kind }):
			fmt.Fprintf(w, "\n%s:\n", section.title)
			printHolders(w, r.Clients, section.kind)
		case doubted:
			fmt.Fprintf(w, "\n%s: cannot tell\n", strings.TrimSuffix(section.title, ", by example"))
		case !section.optional:
			fmt.Fprintf(w, "\n%s: none\n", strings.TrimSuffix(section.title, ", by example"))
		}
	}
	printStopped(w, r.Stopped)
	printReviewEnd(w, r.Undecided, r.Notes)
}

func printHolders(w io.Writer, holders []holder, kind review.Kind) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, h := range holders {
		if h.Kind != kind {
			continue
		}
		why := "no Connect rule"
		if h.Rule != nil {
			why = h.Rule.describe()
		}
		fmt.Fprintf(table, "  %s\t%s\t%s%s", userWord(h.User), h.Coverage, why, describeNeeds(h.Needs))
		if h.Coverage != decide.CoverageFull.String() {
			fmt.Fprintf(table, ": such as %s", casefile.Word(h.Example.Topic))
		}
		if h.Denied != nil {
			fmt.Fprintf(table, ", but not %s (%s)", casefile.Word(h.Denied.Topic), nameOrDefault(h.Denied.Rule))
		}
		fmt.Fprintln(table)
	}
	_ = table.Flush() // w keeps the error
}

// printStopped gives no names, so that a search of the text finds no user who is refused.
func printStopped(w io.Writer, stopped []stop) {
	if len(stopped) == 0 {
		return
	}
	cannot := map[string]string{
		dsl.Connect.String():         "cannot connect",
		dsl.PublishRetained.String(): "cannot retain",
		dsl.SubscribeFilter.String(): "cannot use this filter",
	}
	counts := map[string]int{}
	for _, s := range stopped {
		counts[cannot[s.Scope]+": "+s.Rule.describe()]++
	}
	fmt.Fprintln(w, "\nGranted, but stopped (--json has their names):")
	printFirst(w, "  ", slices.Sorted(maps.Keys(counts)), func(why string) string { return count(counts[why], "client") + " " + why })
}
