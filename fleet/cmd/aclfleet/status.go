package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/fleet/internal/store"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

func newStatusCommand(t *target) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show each node's revision, and which lag or failed",
		Long: `Status shows the newest revision, and each node's last report. It exits 1 unless
the store has a readable revision and every node is ok or stopped.

  ok         on the newest revision
  lagging    on an older one, with no error so far
  failed     reports an error, such as a refused revision
  silent     no longer reports, and may be enforcing an old revision
  duplicate  several processes use this name
  stopped    shut down cleanly`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return t.run(cmd, func(ctx context.Context, st *store.Store) error {
				v, err := newSurvey(ctx, st)
				if err != nil {
					return err
				}
				s := v.status()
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
	return cmd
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

func (v *survey) status() status {
	s := status{Revision: v.newest().Number, Nodes: []nodeStatus{}}
	if len(v.history) == 0 {
		s.Error = store.ErrEmpty.Error()
	} else if err := v.newest().Err; err != nil {
		s.Error = "the newest revision is unreadable: " + err.Error()
	}
	s.OK = s.Error == ""
	for _, n := range v.nodes {
		state, detail := v.judge(n)
		s.OK = s.OK && (state == stateOK || state == stateStopped)
		s.Nodes = append(s.Nodes, nodeStatus{n.Name, state, n.Revision, n.Time, detail})
	}
	return s
}

func (v *survey) printStatus(w io.Writer, s status) error {
	title := textfile.Printable(s.Error)
	if s.Error == "" {
		title = describe(v.newest().Head)
	}
	ok := 0
	for _, n := range s.Nodes {
		if n.State == stateOK {
			ok++
		}
	}
	if _, err := fmt.Fprintf(w, "%s\n%d of %s ok\n", title, ok, count(len(s.Nodes), "node")); err != nil {
		return err
	}
	return v.printNodes(w, v.nodes)
}

func newForgetCommand(t *target) *cobra.Command {
	return &cobra.Command{
		Use:   "forget NODE...",
		Short: "Remove retired nodes from the status",
		Long: `A node stays in the status however long it is silent, since it may still be
enforcing an old revision. Forget removes it. If it reports again, it is back.`,
		Args: cobra.MinimumNArgs(1),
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
