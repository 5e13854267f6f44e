package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

func newHistoryCommand(t *target) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "history",
		Short: fmt.Sprintf("List the last %d pushes and their latest changes, newest first", store.Kept),
		Args:  cobra.NoArgs,

		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return t.run(cmd, func(ctx context.Context, st *store.Store) error {
				history, err := st.Timeline(ctx)
				if err != nil {
					return err
				} else if len(history) == 0 {
					cmd.PrintErrln(store.ErrEmpty)
				}
				slices.Reverse(history)
				if asJSON {
					return encodeHistory(cmd.OutOrStdout(), history)
				}
				return printHistory(cmd.OutOrStdout(), history)
			})
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object a line")
	return cmd
}

func encodeHistory(w io.Writer, history []store.Entry) error {
	for _, e := range history {
		line := struct {
			*revision.Head
			Number uint64 `json:"revision"`
			Error  string `json:"error,omitempty"`
		}{Head: &e.Head, Number: e.Number}
		if e.Err != nil {
			line.Head, line.Error = nil, e.Err.Error()
		}
		if err := json.NewEncoder(w).Encode(line); err != nil {
			return err
		}
	}
	return nil
}

func printHistory(w io.Writer, history []store.Entry) error {
	rows := [][]string{{"REVISION", "ID", "TIME", "RULES", "USERS", "MISSING-ELSE", "AUTHOR", "MESSAGE"}}
	for _, e := range history {
		number, message := fmt.Sprint(e.Number), e.Message
		if e.Number == 0 {
			number = "-"
		}
		if e.Err != nil {
			rows = append(rows, []string{number, "-", "-", "-", "-", "-", "-", "unreadable: " + e.Err.Error()})
			continue
		}
		if e.RollbackTo != 0 {
			message = strings.TrimSpace(fmt.Sprintf("(rollback to %d) %s", e.RollbackTo, message))
		}
		if e.Change != "" {
			message = strings.TrimSpace(fmt.Sprintf("(%s) %s", e.Change, message))
		}
		rows = append(rows, []string{
			number, store.ShortID(e.SHA256), e.Time.UTC().Format(time.RFC3339),
			fmt.Sprint(e.Rules), fmt.Sprint(e.Users), e.MissingElse, e.Author, message,
		})
	}
	return printTable(w, rows)
}
