package main

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/fleet/internal/store"
	"github.com/topicacl/topicacl/internal/program/rootcmd"
)

// completionTimeout is how long a shell may hang on a store that does not answer.
var completionTimeout = 2 * time.Second

// completeFlags tells shells what each flag takes.
func (t *target) completeFlags(root *cobra.Command) {
	words := func(list ...string) cobra.CompletionFunc {
		return cobra.FixedCompletions(list, cobra.ShellCompDirectiveNoFileComp|cobra.ShellCompDirectiveKeepOrder)
	}
	rootcmd.CompleteFlags(root, map[string]cobra.CompletionFunc{
		"replicas": words("1", "3", "5"),
		"wait":     words("30s", "2m", "10m"),
		"timeout":  words("5s", "30s", "2m"),
		"fleet":    t.fromStore(func(ctx context.Context, st *store.Store) ([]string, error) { return st.Fleets(ctx) }),
		"base": t.fromStore(func(ctx context.Context, st *store.Store) ([]string, error) {
			base, err := st.Base(ctx)
			return []string{fmt.Sprint(base.Number)}, err
		}),
	})
}

// completeRevision offers the revisions, newest first, with their times.
func (t *target) completeRevision(cmd *cobra.Command, args []string, prefix string) ([]string, cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	return t.fromStore(func(ctx context.Context, st *store.Store) (offers []string, err error) {
		history, err := st.Timeline(ctx)
		for _, e := range slices.Backward(history) {
			if e.Err == nil {
				offers = append(offers, cobra.CompletionWithDesc(fmt.Sprint(e.Number), e.Time.UTC().Format(time.RFC3339)))
			}
		}
		return offers, err
	})(cmd, args, prefix)
}

// completeNodes offers the nodes that have not been named yet. Any broker can make up a
// name, and some shells expand what they are offered, so it keeps to plain ones.
func (t *target) completeNodes(cmd *cobra.Command, args []string, prefix string) ([]string, cobra.ShellCompDirective) {
	return t.fromStore(func(ctx context.Context, st *store.Store) (offers []string, err error) {
		nodes, err := st.Nodes(ctx)
		for _, n := range nodes {
			if plainName.MatchString(n.Name) && !slices.Contains(args, n.Name) {
				offers = append(offers, n.Name)
			}
		}
		return offers, err
	})(cmd, args, prefix)
}

var plainName = regexp.MustCompile(`^[\pL\pN][\pL\pN_.:-]*$`)

// fromStore offers what list finds in the store, or nothing if it cannot be asked.
func (t *target) fromStore(list func(context.Context, *store.Store) ([]string, error)) cobra.CompletionFunc {
	return func(cmd *cobra.Command, _ []string, _ string) (offers []string, _ cobra.ShellCompDirective) {
		t.timeout = min(t.timeout, completionTimeout)
		if err := t.run(cmd, func(ctx context.Context, st *store.Store) (err error) {
			offers, err = list(ctx, st)
			return err
		}); err != nil {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return offers, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveKeepOrder
	}
}
