package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// reportTime is how long the nodes of a lost store take to make themselves known to the
// next: a request that times out, the pause before another, and some to spare.
var reportTime = 10 * time.Second

// A survey is the nodes' reports, and the history to judge them by.
type survey struct {
	store.Survey
	taken time.Time // when the reading began
}

func newSurvey(ctx context.Context, st *store.Store) (*survey, error) {
	taken := time.Now()
	v, err := st.Survey(ctx)
	return &survey{v, taken}, err
}

// unheard returns how much longer nodes may take to report for the first time. A new
// store cannot be told from one that has lost its list.
func (v *survey) unheard() time.Duration {
	if v.Gap != nil {
		return 0 // Waiting would not help.
	}
	return max(reportTime-v.Age, 0)
}

// stale reports whether nodes are listed as running, but none has reported on time, as
// in a backup that has just been restored.
func (v *survey) stale() bool {
	nodes := v.Where(store.Node.Running)
	return len(nodes) > 0 && !slices.ContainsFunc(nodes, func(n store.Node) bool { return n.Age < interval(n)+2*time.Second })
}

func interval(n store.Node) time.Duration {
	return time.Duration(min(max(n.IntervalMS, 0), time.Hour.Milliseconds())) * time.Millisecond
}

// strays counts the nodes that will ignore a revision for the sake of one that the
// store does not have, and finds the highest of theirs.
func (v *survey) strays(number uint64) (highest uint64, nodes int) {
	newest := v.Newest().Number
	objection := fmt.Sprintf("%s: %v", store.Refusal(newest), store.ErrForked)
	for _, n := range v.Nodes {
		if _, stored := v.Stored(n); !stored && n.Revision >= max(number, 1) && n.Revision+store.Ring > newest || strings.HasPrefix(n.Error, objection) {
			highest, nodes = max(highest, n.Revision), nodes+1
		}
	}
	return highest, nodes
}

// A nodeState is a node's health in a word.
type nodeState string

const (
	stateOK        nodeState = "ok"
	stateLagging   nodeState = "lagging"
	stateFailed    nodeState = "failed"
	stateSilent    nodeState = "silent"
	stateDuplicate nodeState = "duplicate"
	stateStopped   nodeState = "stopped"
)

// judge returns a node's state, and an explanation if there is one.
func (v *survey) judge(n store.Node) (nodeState, string) {
	switch newest := v.Newest(); {
	case n.Shared:
		return stateDuplicate, "several processes report under this name"
	case n.Stopped && !n.Has(newest.Head):
		return stateStopped, "if it has restarted out of the store's reach, it enforces this revision"
	case n.Stopped:
		return stateStopped, n.Error
	case n.Age > 3*interval(n)+15*time.Second: // three reports missed, and time for an election
		return stateSilent, n.Error
	case n.Error != "":
		return stateFailed, n.Error
	case n.Revision < newest.Number || newest.Err != nil:
		return stateLagging, ""
	case !n.Has(newest.Head):
		return stateFailed, "its revision is not the store's newest"
	}
	return stateOK, ""
}

func (v *survey) printNodes(w io.Writer, nodes []store.Node) error {
	rows := [][]string{{"NODE", "STATE", "REVISION", "REPORTED", "DETAIL"}}
	for _, n := range nodes {
		state, detail := v.judge(n)
		rows = append(rows, []string{n.Name, string(state), fmt.Sprint(n.Revision), fmt.Sprint(n.Age.Round(time.Second), " ago"), detail})
	}
	return printTable(w, rows)
}

// printTable prints nothing for a heading alone. Cells may hold anyone's text.
func printTable(w io.Writer, rows [][]string) error {
	if len(rows) == 1 {
		return nil
	}
	var table strings.Builder
	tw := tabwriter.NewWriter(&table, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for _, cell := range row {
			fmt.Fprint(tw, textfile.Printable(strings.ReplaceAll(cell, "\t", " ")), "\t")
		}
		fmt.Fprintln(tw)
	}
	if err := tw.Flush(); err != nil {
		return err
	}
	for line := range strings.Lines(table.String()) {
		if _, err := fmt.Fprintln(w, strings.TrimRight(line, " \n")); err != nil {
			return err
		}
	}
	return nil
}

func describe(h revision.Head) string {
	return fmt.Sprintf("revision %d (id %s, %s, %s)", h.Number, store.ShortID(h.SHA256), count(h.Rules, "rule"), count(h.Users, "user"))
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
