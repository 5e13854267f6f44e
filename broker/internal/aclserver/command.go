// Package aclserver is the aclserver command.
package aclserver

import (
	"cmp"
	"errors"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/broker/internal/aclserver/rabbitmq"
	"github.com/topicacl/topicacl/broker/internal/daemon"
)

// Main runs the command, and returns its exit code.
func Main() int { return daemon.Main(newCommand()) }

type flags struct {
	daemon.PolicyFlags
	listen    string
	tokenFile string
	rabbitmq  rabbitmq.Config
}

func newCommand() *cobra.Command {
	var f flags
	cmd := &cobra.Command{
		Use:   "aclserver",
		Short: "Answer MQTT brokers that ask for authorization over HTTP",
		Args:  cobra.NoArgs,
	}
	set := cmd.Flags()
	set.SortFlags = false
	set.StringVar(&f.listen, "listen", "127.0.0.1:8181", "the `address` for HTTP")
	set.Var(daemon.Once(&f.tokenFile), "token-file", "a `file` with the token that callers must give")
	finish := f.Register(set)
	f.rabbitmq.Register(set)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := cmp.Or(finish(), f.check()); err != nil {
			return daemon.UsageError(cmd, err)
		}
		return serve(cmd.Context(), &f, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))
	}
	return cmd
}

func (f *flags) check() error {
	if f.listen == "" {
		return errors.New("--listen is empty")
	}
	return nil
}
