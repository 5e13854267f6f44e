package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/learn"
	"github.com/topicacl/topicacl/internal/files/usersfile"
)

func newLearnCommand() *cobra.Command {
	var (
		usersPath onceFlag
		refused   bool
	)
	cmd := &cobra.Command{
		Use:   "learn [flags] RECORD...",
		Short: "Write a policy that allows recorded traffic",
		Long: `Learn prints a policy that allows what passed in a broker's records, and little else.
It also takes the requests of "check --batch", as ones that passed, and - for standard
input. Each rule's comment says what it rests on and how it is wider than that. Read
them: whatever an intruder did during the recording is learnt too.

It exits 0 when the policy allows all that passed, 1 when no rule can allow some of it,
and 2 on an error.`,
		Example:           "  aclctl learn --users users.json record.jsonl > policy.lot",
		ValidArgsFunction: completeFile,
		RunE: func(cmd *cobra.Command, paths []string) (err error) {
			var users analysis.Users
			if usersPath.set {
				if users, err = usersfile.Read(usersPath.value); err != nil {
					return err
				}
			}
			t, err := readRecords(cmd, paths, users)
			if err != nil {
				return err
			}
			working := showProgress(cmd)
			p := learn.Learn(t, refused)
			text, err := p.Text(t)
			if working.end(); err != nil {
				return err
			}
			if _, err := cmd.OutOrStdout().Write(text); err != nil {
				return err
			}
			printCautions(cmd.ErrOrStderr(), p)
			return findingIf(len(p.Missed) > 0)
		},
	}
	cmd.Flags().Var(&usersPath, "users", "a JSON `file` of users' tags, groups and attributes, in place of the one that the broker had")
	cmd.Flags().BoolVar(&refused, "refused", false, "also learn the requests that the broker refused")
	return cmd
}

func printCautions(w io.Writer, p learn.Policy) {
	var lines []string
	for _, r := range p.Missed {
		lines = append(lines, "not learnt, as it is invalid or has text that no rule can hold: "+casefile.Format(r.Whole()))
	}
	for _, r := range p.Rules {
		for _, text := range r.Cautions {
			lines = append(lines, fmt.Sprintf("caution: rule %s: %s", r.Name, text))
		}
	}
	const most = 20
	for _, line := range lines[:min(len(lines), most)] {
		fmt.Fprintln(w, line)
	}
	if len(lines) > most {
		fmt.Fprintf(w, "(%d more; look for CAUTION in the policy)\n", len(lines)-most)
	}
	if p.Refused > 0 {
		fmt.Fprintf(w, "left out %s that the broker refused; --refused learns those too\n", count(p.Refused, "request"))
	}
}
