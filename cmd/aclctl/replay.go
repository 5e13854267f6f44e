package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/replay"
	"github.com/topicacl/topicacl/internal/analysis/traffic"
	"github.com/topicacl/topicacl/internal/program/request"
)

func newReplayCommand() *cobra.Command {
	var (
		policy                policyFlags
		refusePartial, asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "replay --policy FILE [flags] RECORD...",
		Short: "Show what a policy would change for recorded traffic",
		Long: `Replay says which requests in a broker's records a policy would deny or newly allow, by
client and rule, and which rules decided none. It also takes the requests of
"check --batch", as ones that passed, and - for standard input.

Clients have the tags, groups and attributes that were recorded. With --users, that file
takes the place of the one that the broker had.

It exits 1 if traffic that passed would be denied, 2 on an error, and otherwise 0.`,
		Example:           "  aclctl replay --policy policy.lot --users users.json record.jsonl",
		ValidArgsFunction: completeFile,
		RunE: func(cmd *cobra.Command, paths []string) error {
			p, err := policy.load(cmd)
			if err != nil {
				return err
			}
			t, err := readRecords(cmd, paths, p.Users)
			if err != nil {
				return err
			}
			working := showProgress(cmd)
			r := newReplayReport(t, replay.Run(p, t, refusePartial))
			working.end()
			return writeReport(cmd, r, asJSON, findingIf(len(r.Denied) > 0))
		},
	}
	policy.register(cmd)
	cmd.Flags().BoolVar(&refusePartial, "refuse-partial", false, "judge for a broker that refuses partial subscriptions")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

type replayReport struct {
	Requests int           `json:"requests"`
	Dropped  int64         `json:"dropped"`
	Denied   []replayGroup `json:"denied"`
	Narrowed []replayGroup `json:"narrowed"`
	Allowed  []replayGroup `json:"newly_allowed"`
	Unused   []ruleRef     `json:"unused_rules"`
}

type replayGroup struct {
	User     string            `json:"user"`
	ClientID string            `json:"client_id"`
	Rule     *ruleRef          `json:"rule"`
	Requests []replayedRequest `json:"requests"`
}

type replayedRequest struct {
	request.Request
	Outcome request.Outcome `json:"outcome"`
}

func newReplayReport(t *traffic.Traffic, r replay.Report) replayReport {
	none := []replayGroup{}
	out := replayReport{len(t.Requests), t.Dropped, none, none, none, []ruleRef{}}
	lists := map[replay.Change]*[]replayGroup{replay.Denied: &out.Denied, replay.Narrowed: &out.Narrowed, replay.Allowed: &out.Allowed}
	for _, g := range r.Groups {
		group := replayGroup{g.User, g.ClientID, optionalRef(g.Rule), make([]replayedRequest, len(g.Requests))}
		for i, req := range g.Requests {
			group.Requests[i] = replayedRequest{req.Whole(), req.Outcome}
		}
		*lists[g.Change] = append(*lists[g.Change], group)
	}
	for _, rule := range r.Unused {
		out.Unused = append(out.Unused, refTo(rule))
	}
	return out
}

func (r replayReport) print(w io.Writer) {
	denied := printGroups(w, "Would be denied:", r.Denied)
	printGroups(w, "Would be accepted, with some topics withheld:", r.Narrowed)
	allowed := printGroups(w, "Would be newly allowed:", r.Allowed)
	if len(r.Unused) > 0 {
		fmt.Fprintln(w, "Decided no request:")
		printFirst(w, "  ", r.Unused, func(rule ruleRef) string { return "rule " + rule.describe() })
	}
	fmt.Fprintf(w, "Of %s, %d would be denied and %d newly allowed.\n", count(r.Requests, "distinct request"), denied, allowed)
}

// printGroups returns the number of their requests.
func printGroups(w io.Writer, title string, groups []replayGroup) (requests int) {
	const mostGroups, mostRequests = 50, 5
	if len(groups) > 0 {
		fmt.Fprintln(w, title)
	}
	for i, g := range groups {
		if requests += len(g.Requests); i >= mostGroups {
			continue
		}
		who, why := "anonymous", "by default"
		if g.User != "" {
			who = "user " + casefile.Word(g.User)
		}
		if g.Rule != nil {
			why = fmt.Sprintf("by rule %s (%s)", g.Rule.Rule, g.Rule.position())
		}
		fmt.Fprintf(w, "  %s, client %s, %s\n", who, casefile.Word(g.ClientID), why)
		for _, r := range g.Requests[:min(len(g.Requests), mostRequests)] {
			line := casefile.Format(request.Request{Op: r.Op, Topic: r.Topic, Address: r.Address, Retain: r.Retain})
			if r.Outcome == request.Unknown {
				line += " (the broker did not say whether it passed)"
			}
			fmt.Fprintln(w, "    "+line)
		}
		if more := len(g.Requests) - mostRequests; more > 0 {
			fmt.Fprintf(w, "    (%d more; --json lists them)\n", more)
		}
	}
	if more := len(groups) - mostGroups; more > 0 {
		fmt.Fprintf(w, "  (%d more like these; --json lists them)\n", more)
	}
	return requests
}
