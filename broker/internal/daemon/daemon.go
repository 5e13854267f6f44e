// Package daemon has what the commands aclbroker and aclserver share: the flags for a
// policy, and signals.
package daemon

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/internal/program/rootcmd"
)

// Main runs a command, and returns its exit code: 0, or 2 after an error.
func Main(root *cobra.Command, subcommands ...*cobra.Command) int {
	root.SilenceErrors, root.SilenceUsage = true, true
	root.AddCommand(subcommands...)
	rootcmd.CompleteFlags(root, nil)
	rootcmd.Setup(root)
	if err := root.Execute(); err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", root.Name(), err)
		return 2
	}
	return 0
}

// UsageError adds to err where to read how cmd is used.
func UsageError(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w\nRun '%s --help' for usage", err, cmd.Name())
}

// Signals returns a context that SIGTERM or an interrupt ends, and a channel of SIGHUP.
func Signals(parent context.Context) (ctx context.Context, hangups <-chan os.Signal, release func()) {
	ctx, stop := signal.NotifyContext(parent, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.
	hangup := make(chan os.Signal, 1)
	signal.Notify(hangup, syscall.SIGHUP)
	return ctx, hangup, func() {
		stop()
		signal.Stop(hangup)
	}
}
