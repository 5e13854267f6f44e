// Package aclbroker is the aclbroker command.
package aclbroker

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/broker/internal/daemon"
	"github.com/topicacl/topicacl/broker/internal/options"
	"github.com/topicacl/topicacl/broker/mochi"
)

// Main runs the command, and returns its exit code.
func Main() int { return daemon.Main(newRootCommand(), newPasswdCommand()) }

type flags struct {
	options.Settings
	listen    string
	tls       daemon.TLSFiles
	passwords string
	anonymous bool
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
		Args: cobra.NoArgs,
	}
	set := cmd.Flags()
	set.SortFlags = false
	set.StringVar(&f.listen, "listen", "127.0.0.1:1883", "the `address` for MQTT")
	daemon.Text(set, &f.passwords, "passwords", "a `file` written by \"aclbroker passwd\" or mosquitto_passwd")
	set.BoolVar(&f.anonymous, "allow-anonymous", false, "admit clients that give no user name")
	set.StringVar(&f.tls.Cert, "tls-cert", "", "a PEM `file` of a certificate, to take MQTT over TLS only")
	set.StringVar(&f.tls.Key, "tls-key", "", "a PEM `file` of that certificate's key")
	daemon.Text(set, &f.tls.ClientCA, "tls-client-ca", "a PEM `file` of the authorities of which every client must have a certificate")
	cmd.MarkFlagsRequiredTogether("tls-cert", "tls-key")
	finish := daemon.Register(set, &f.Settings, true)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := cmp.Or(finish(), f.check()); err != nil {
			return daemon.UsageError(cmd, err)
		}
		return serve(cmd.Context(), &f, newLogger(cmd.ErrOrStderr()))
	}
	return cmd
}

func (f *flags) check() error {
	switch {
	case f.passwords == "" && !f.anonymous:
		return errors.New("no one could connect: give --passwords, --allow-anonymous or both")
	case f.tls.ClientCA != "" && f.tls.Cert == "":
		return errors.New("--tls-client-ca needs --tls-cert and --tls-key")
	case f.CertFields != "" && f.tls.ClientCA == "":
		return errors.New("--cert-fields needs --tls-client-ca")
	case f.listen == "":
		return errors.New("--listen is empty")
	}
	return nil
}

func (f *flags) hookOptions() mochi.Options {
	c := &f.Config
	return mochi.Options{
		Policy: c.Policy, Users: c.Users, Watch: c.Watch, Fleet: c.Fleet, CertFields: c.CertFields,
		MissingElse: c.MissingElse, RefusePartial: c.RefusePartial, AllowTakeover: c.AllowTakeover, Count: c.Count,
		Audit: c.Audit, Record: c.Record,
	}
}
