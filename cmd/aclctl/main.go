// Aclctl is the policy author's command: it answers requests against a policy of
// LoT rules, and checks, formats and imports policies.
//
// It exits 0 when all is fine, 1 on a finding such as a deny, and 2 on an error.
// Run "aclctl help" for the subcommands.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/program/rootcmd"
)

// A subcommand returns one of these to set the exit code after it has said all
// there is to say. Any other error is printed, and the exit code is 2.
var (
	errFinding  = errors.New("finding")        // exit code 1
	errReported = errors.New("error reported") // exit code 2
)

func main() {
	cmd, err := newRootCommand().ExecuteC()
	if err == nil {
		err = checkAnswered(cmd)
	}
	switch {
	case err == nil:
	case errors.Is(err, errFinding):
		os.Exit(1)
	default:
		printError(os.Stderr, err)
		os.Exit(2)
	}
}

// checkAnswered fails a request that got help for an answer. Otherwise a script that
// passes on the topic "-h" would see exit code 0, and take it for an allow.
func checkAnswered(cmd *cobra.Command) error {
	decides := cmd.Name() == "check" || cmd.Name() == "explain" || cmd.Name() == "who"
	if decides && cmd.Flags().Changed("help") && cmd.Flags().NArg() > 0 {
		return errors.New(`the request was not answered; put "--" before a topic that starts with "-"`)
	}
	return nil
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "aclctl",
		Short: "See what an MQTT access policy does",
		Long: `aclctl works on MQTT access policies written as LoT rules.

It exits 0 when all is fine, 1 on a finding such as a deny, and 2 on an error.`,
		Example:       "  aclctl check --policy examples/policy.lot --users examples/users.json --user ana publish plant/1/temp",
		SilenceErrors: true,
		SilenceUsage:  true,
		// Exit code 0 means "allowed", so a call that asks nothing must not get it.
		RunE: func(cmd *cobra.Command, _ []string) error {
			cmd.PrintErr(cmd.UsageString())
			return errReported
		},
	}
	rootcmd.Setup(root)
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error { return usageError(cmd, "%v", err) })
	root.AddCommand(
		newCheckCommand(),
		newExplainCommand(),
		newLintCommand(),
		newTestCommand(),
		newDiffCommand(),
		newProveCommand(),
		newWhoCommand(),
		newAccessCommand(),
		newReportCommand(),
		newLearnCommand(),
		newReplayCommand(),
		newFmtCommand(),
		newImportCommand(),
	)
	addCompletions(root)
	return root
}

// usageError reports a mistake in the command line.
func usageError(cmd *cobra.Command, format string, args ...any) error {
	return fmt.Errorf("%s\nRun '%s --help' for usage", fmt.Sprintf(format, args...), cmd.CommandPath())
}

// printError starts a positioned error with its position, where editors look for it.
func printError(w io.Writer, err error) {
	var positioned *dsl.Error
	switch {
	case errors.Is(err, errReported):
	case errors.As(err, &positioned):
		fmt.Fprintln(w, err)
	default:
		fmt.Fprintln(w, "aclctl:", err)
	}
}

func printWarnings(cmd *cobra.Command, warnings ...*dsl.Error) {
	for _, w := range warnings {
		labelled := *w
		labelled.Msg = "warning: " + w.Msg
		fmt.Fprintln(cmd.ErrOrStderr(), &labelled)
	}
}

// newJSONEncoder returns an encoder of one value a line.
func newJSONEncoder(w io.Writer) *json.Encoder {
	enc := json.NewEncoder(w)
	enc.SetEscapeHTML(false)
	return enc
}
