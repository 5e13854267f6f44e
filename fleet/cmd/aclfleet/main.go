// Aclfleet pushes one policy to many brokers through NATS JetStream, and shows
// which of them enforce it.
//
// It exits 0 when all is fine, 1 on a finding such as a conflict or a node that
// lags, 2 on an error, and 3 if the outcome of a push is unknown. Run
// "aclfleet help" for the subcommands.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fleet/internal/store"
	"github.com/topicacl/topicacl/internal/program/rootcmd"
)

// errFinding sets exit code 1 after a subcommand has said all there is to say.
var errFinding = errors.New("finding")

func main() {
	err := newRootCommand().Execute()
	if _, positioned := errors.AsType[*dsl.Error](err); positioned {
		fmt.Fprintln(os.Stderr, err)
	} else if err != nil && !errors.Is(err, errFinding) {
		fmt.Fprintln(os.Stderr, "aclfleet:", err)
	}
	os.Exit(exitCode(err))
}

func exitCode(err error) int {
	switch {
	case err == nil:
		return 0
	case errors.Is(err, store.ErrUnknownOutcome):
		return 3
	case errors.Is(err, errFinding), errors.Is(err, store.ErrConflict):
		return 1
	}
	return 2
}

func needCommand(cmd *cobra.Command, _ []string) error {
	cmd.PrintErr(cmd.UsageString())
	return errors.New("name a command")
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "aclfleet",
		Short: "Keep many MQTT brokers on one access policy",
		Long: `aclfleet stores revisions of a policy and its users in NATS JetStream, where
brokers follow them.

It exits 0 when all is fine, 1 on a finding such as a conflict or a node that
lags, 2 on an error, and 3 if the outcome of a push is unknown.`,
		Example: `  export NATS_URL=nats://127.0.0.1:4222
  aclfleet push examples/policy.lot --users examples/users.json
  aclfleet user remove ana
  aclfleet status`,
		SilenceErrors: true,
		SilenceUsage:  true,
		RunE:          needCommand,
	}
	rootcmd.Setup(root)
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w\nRun '%s --help' for usage", err, cmd.CommandPath())
	})
	t := new(target)
	t.register(root.PersistentFlags())
	root.AddCommand(newPushCommand(t), newUserCommand(t), newRuleCommand(t), newApplyCommand(t), newGetCommand(t),
		newRollbackCommand(t), newStatusCommand(t), newHistoryCommand(t), newForgetCommand(t))
	t.completeFlags(root)
	refuseRepeats(root)
	return root
}
