// Package aclbroker is the aclbroker command.
package aclbroker

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/broker/internal/gate"
	"github.com/topicacl/topicacl/broker/mochi"
	"github.com/topicacl/topicacl/internal/program"
	"github.com/topicacl/topicacl/internal/program/rootcmd"
)

// Main runs the command, and returns its exit code: 0, or 2 after an error.
func Main() int {
	cmd, passwd := newRootCommand(), newPasswdCommand()
	err := errors.Join(completeFlags(cmd), completeFlags(passwd))
	rootcmd.Setup(cmd)
	cmd.AddCommand(passwd)
	if err == nil {
		err = cmd.Execute()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "aclbroker:", err)
		return 2
	}
	return 0
}

type flags struct {
	hook            mochi.Options
	listen, metrics string
	tlsCert, tlsKey string
	passwords       string
	anonymous       bool
}

func newRootCommand() *cobra.Command {
	var f flags
	cmd := &cobra.Command{
		Use:   "aclbroker",
		Short: "Run an MQTT broker that enforces a policy",
		Long: `aclbroker is an MQTT broker that enforces a policy of LoT rules. It keeps sessions and
retained messages in memory. It reloads its files when they change, and on SIGHUP.`,
		Example: `  aclbroker passwd passwords ana
  aclbroker --policy policy.lot --users users.json --passwords passwords`,
		Args:          cobra.NoArgs,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	set := cmd.Flags()
	set.SortFlags = false
	set.StringVar(&f.listen, "listen", "127.0.0.1:1883", "the `address` for MQTT")
	set.Var(&onceFlag{value: &f.hook.Policy}, "policy", "a .lot or .lotnb `file` of rules")
	set.Var(&onceFlag{value: &f.hook.Users}, "users", "a JSON `file` of users' tags and groups")
	set.Var(&onceFlag{value: &f.passwords}, "passwords", "a `file` written by \"aclbroker passwd\" or mosquitto_passwd")
	set.BoolVar(&f.anonymous, "allow-anonymous", false, "admit clients that give no user name")
	set.BoolVar(&f.hook.Watch, "watch", true, "reload the files when they change")
	missingElse := set.String("missing-else", "abstain", "the `reading` of an IF without ELSE: abstain or opposite")
	set.BoolVar(&f.hook.RefusePartial, "refuse-partial", false, "refuse a subscription that may be received only in part")
	set.StringVar(&f.metrics, "metrics", "", "an `address` at which to serve Prometheus metrics")
	set.BoolVar(&f.hook.Count, "count", false, "count answers by operation and by rule, for --metrics")
	set.StringVar(&f.tlsCert, "tls-cert", "", "a PEM `file` of a certificate, to take MQTT over TLS only")
	set.StringVar(&f.tlsKey, "tls-key", "", "a PEM `file` of that certificate's key")
	cmd.MarkFlagsRequiredTogether("tls-cert", "tls-key")
	fleet, fleetOptions := gate.FleetOptions()
	for _, o := range fleetOptions {
		set.Var(&onceFlag{value: o.Value}, o.Name, o.Help)
	}

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		for _, o := range fleetOptions {
			if set.Changed(o.Name) {
				f.hook.Fleet = fleet
			}
		}
		if f.hook.MissingElse, err = program.ParseMissingElse(*missingElse); err != nil {
			return fmt.Errorf("--missing-else: %w", err)
		}
		if err := f.check(); err != nil {
			return fmt.Errorf("%w\nRun 'aclbroker --help' for usage", err)
		}
		return serve(cmd.Context(), &f, newLogger(cmd.ErrOrStderr()))
	}
	return cmd
}

func (f *flags) check() error {
	switch {
	case f.hook.Policy == "" && f.hook.Fleet == nil:
		return errors.New("--policy or --fleet-url is required")
	case f.passwords == "" && !f.anonymous:
		return errors.New("no one could connect: give --passwords, --allow-anonymous or both")
	case f.hook.Count && f.metrics == "":
		return errors.New("--count needs --metrics, where the counts are read")
	case f.listen == "":
		return errors.New("--listen is empty")
	}
	return nil
}

// A onceFlag refuses a second value, where the first would be dropped in silence, and
// an empty one. Its default, which may hold a secret, stays out of the help.
type onceFlag struct {
	value *string
	given bool
}

func (*onceFlag) String() string { return "" }
func (*onceFlag) Type() string   { return "string" }

func (o *onceFlag) Set(value string) error {
	if o.given || value == "" {
		return errors.New("want one value that is not empty")
	}
	*o.value, o.given = value, true
	return nil
}
