package store

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/fleet/internal/revision"
)

// A Survey is the nodes' reports, and the history to judge them by.
type Survey struct {
	NodeList
	History []Entry
}

// Survey returns the list, and the history to judge it by: [Store.Recent] with the revisions that
// nodes are on. It reads the nodes first, so that none can seem to be ahead of the store.
func (s *Store) Survey(ctx context.Context) (Survey, error) {
	list, err := s.NodeList(ctx)
	if err != nil {
		return Survey{}, err
	}
	var numbers []uint64
	for _, n := range list.Nodes {
		numbers = append(numbers, n.Revision)
	}
	history, err := s.Recent(ctx, numbers...)
	return Survey{list, history}, err
}

// Newest returns the zero Entry for an empty store.
func (v *Survey) Newest() Entry {
	if len(v.History) == 0 {
		return Entry{}
	}
	return v.History[len(v.History)-1]
}

// Stored returns the node's revision, if it is one of the store's.
func (v *Survey) Stored(n Node) (revision.Head, bool) {
	for _, e := range v.History {
		if e.Err == nil && n.Has(e.Head) {
			return e.Head, true
		}
	}
	return revision.Head{}, false
}

// Where returns some of the nodes.
func (v *Survey) Where(holds func(Node) bool) []Node {
	return slices.DeleteFunc(slices.Clone(v.Nodes), func(n Node) bool { return !holds(n) })
}

// Enforces reports whether the node is running on that revision, or on single changes after it.
// A report under a shared name speaks for only one of the processes.
func (v *Survey) Enforces(n Node, h revision.Head) bool {
	on, stored := v.Stored(n)
	return !n.Stopped && !n.Shared && (n.Has(h) || stored && on.Includes(h))
}

// Enforcing returns the nodes of which [Survey.Enforces] holds.
func (v *Survey) Enforcing(h revision.Head) []Node {
	return v.Where(func(n Node) bool { return v.Enforces(n, h) })
}

// Missing returns the nodes that may be running, and do not enforce h.
func (v *Survey) Missing(h revision.Head) []Node {
	return v.Where(func(n Node) bool { return n.Running() && !v.Enforces(n, h) })
}

// Refused reports whether nodes have refused the newest revision, and no other is left to wait for.
func (v *Survey) Refused(h revision.Head) bool {
	missing, words := v.Missing(h), Refusal(v.Newest().Number)
	return len(missing) > 0 && !slices.ContainsFunc(missing, func(n Node) bool { return !strings.HasPrefix(n.Error, words) })
}

// Replaced reports whether a push has taken the place of h.
func (v *Survey) Replaced(h revision.Head) bool {
	newest := v.Newest()
	return newest.Number >= h.Number && !newest.Includes(h)
}

// Refusal returns the words with which a node's error starts, if it refuses that revision.
func Refusal(number uint64) string { return fmt.Sprintf("revision %d is refused", number) }

// Running reports whether a process may be running under the node's name.
func (n Node) Running() bool { return !n.Stopped || n.Shared }

// Has reports whether the node is on that very revision.
func (n Node) Has(h revision.Head) bool { return n.Revision == h.Number && n.SHA256 == h.SHA256 }
