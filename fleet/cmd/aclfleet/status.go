package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

func newStatusCommand(t *target) *cobra.Command {
	var asJSON bool
	var minNodes uint
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show each node's revision, and which lag or failed",
		Long: `Status shows the newest revision, and each node's last report. It exits 1 unless
the store has a readable revision, some node has reported, and every node is ok or
stopped. In a store's first ten seconds it waits for the nodes to report.

  ok         on the newest revision
  lagging    on an older one, with no error so far
  failed     reports an error, such as a refused revision
  silent     no longer reports, and may be enforcing an old revision
  duplicate  several processes use this name
  stopped    shut down cleanly, and has not been heard from since`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return t.run(cmd, func(ctx context.Context, st *store.Store) error {
				v, err := fullSurvey(ctx, cmd, st, minNodes)
				if err != nil {
					return err
				}
				s := v.status(minNodes)
				if asJSON {
					err = json.NewEncoder(cmd.OutOrStdout()).Encode(s)
				} else {
					err = v.printStatus(cmd.OutOrStdout(), s)
				}
				if err == nil && !s.OK {
					return errFinding
				}
				return err
			})
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	cmd.Flags().UintVar(&minNodes, "min-nodes", 0, "exit 1 unless this `number` of nodes run the newest revision")
	return cmd
}

// fullSurvey waits for reports if the list of nodes may be another store's, or incomplete.
func fullSurvey(ctx context.Context, cmd *cobra.Command, st *store.Store, minNodes uint) (*survey, error) {
	v, err := newSurvey(ctx, st)
	if err != nil {
		return nil, err
	}
	listen := v.unheard()
	if v.stale() && v.status(minNodes).OK {
		listen = reportTime
	} else if v.counted(v.Newest().Head, minNodes) {
		listen = 0
	}
	if listen == 0 {
		return v, nil
	}
	announceWait(cmd, listen)
	select {
	case <-time.After(listen):
		return newSurvey(ctx, st)
	case <-ctx.Done():
		v.Gap = errors.New("the time ran out before the nodes could report")
		return v, nil
	}
}

// counted reports whether a number of nodes is expected, and that many enforce h.
func (v *survey) counted(h revision.Head, minNodes uint) bool {
	return minNodes > 0 && uint(len(v.Enforcing(h))) >= minNodes
}

// A status is what "status --json" prints.
type status struct {
	OK       bool         `json:"ok"`
	Revision uint64       `json:"revision"`
	Error    string       `json:"error,omitempty"`
	Nodes    []nodeStatus `json:"nodes"`
}

type nodeStatus struct {
	Node     string    `json:"node"`
	State    nodeState `json:"state"`
	Revision uint64    `json:"revision"`
	Reported time.Time `json:"reported"`
	Detail   string    `json:"detail,omitempty"`
}

func (v *survey) status(minNodes uint) status {
	s := status{Revision: v.Newest().Number, Error: v.trouble(minNodes), Nodes: []nodeStatus{}}
	s.OK = s.Error == ""
	for _, n := range v.Nodes {
		state, detail := v.judge(n)
		s.OK = s.OK && (state == stateOK || state == stateStopped)
		s.Nodes = append(s.Nodes, nodeStatus{n.Name, state, n.Revision, n.Time, detail})
	}
	return s
}

// trouble returns what is wrong with the fleet as a whole, or "".
func (v *survey) trouble(minNodes uint) string {
	newest := v.Newest()
	highest, strays := v.strays(newest.Number)
	switch {
	case len(v.History) == 0 && strays > 0:
		return fmt.Sprintf("%v --above %d", store.ErrEmpty, highest)
	case len(v.History) == 0:
		return store.ErrEmpty.Error()
	case newest.Err != nil:
		return "the newest revision is unreadable: " + newest.Err.Error()
	case strays > 0:
		return fmt.Sprintf("the store has lost revisions that nodes are on; push with --above %d", highest)
	case v.Gap != nil:
		return v.Gap.Error()
	case len(v.Nodes) == 0:
		return "no node has reported, so nothing is known of what brokers enforce"
	case minNodes > 0 && !v.counted(newest.Head, minNodes):
		return fmt.Sprintf("it is in force on %s, and --min-nodes is %d", count(len(v.Enforcing(newest.Head)), "node"), minNodes)
	}
	return ""
}

func (v *survey) printStatus(w io.Writer, s status) error {
	var title string
	if newest := v.Newest(); newest.Number > 0 && newest.Err == nil {
		title = describe(newest.Head) + "\n"
	}
	if s.Error != "" {
		title += textfile.Printable(s.Error) + "\n"
	}
	ok := 0
	for _, n := range s.Nodes {
		if n.State == stateOK {
			ok++
		}
	}
	if _, err := fmt.Fprintf(w, "%s%d of %s ok\n", title, ok, count(len(s.Nodes), "node")); err != nil {
		return err
	}
	return v.printNodes(w, v.Nodes)
}

func newForgetCommand(t *target) *cobra.Command {
	return &cobra.Command{
		Use:   "forget NODE...",
		Short: "Remove retired nodes from the status",
		Long: `A node stays in the status however long it is silent, since it may still be
enforcing an old revision. Forget removes it. If it reports again, it is back.`,
		Args:              cobra.MinimumNArgs(1),
		ValidArgsFunction: t.completeNodes,
		RunE: func(cmd *cobra.Command, names []string) error {
			return t.run(cmd, func(ctx context.Context, st *store.Store) error {
				nodes, err := st.Nodes(ctx)
				if err != nil {
					return err
				}
				for _, name := range names {
					if !slices.ContainsFunc(nodes, func(n store.Node) bool { return n.Name == name }) {
						return fmt.Errorf("there is no node %s; nothing was forgotten", textfile.Quote(name))
					}
				}
				for _, n := range nodes {
					if !slices.Contains(names, n.Name) {
						continue
					}
					if err := st.Forget(ctx, n); err != nil {
						return fmt.Errorf("forget %s: %w", textfile.Quote(n.Name), err)
					}
				}
				return nil
			})
		},
	}
}
