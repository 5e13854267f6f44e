// Package aclserver is the aclserver command.
package aclserver

import (
	"errors"
	"fmt"
	"log/slog"
	"net"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/broker/internal/aclserver/rabbitmq"
	"github.com/topicacl/topicacl/broker/internal/daemon"
	"github.com/topicacl/topicacl/broker/internal/options"
)

// Main runs the command, and returns its exit code.
func Main() int { return daemon.Main(NewCommand()) }

type flags struct {
	options.Settings
	listen          string
	credentials     credentialFiles
	unauthenticated bool
	rabbitmq        rabbitmq.Config
}

// NewCommand returns the command.
func NewCommand() *cobra.Command {
	var f flags
	cmd := &cobra.Command{
		Use:   "aclserver",
		Short: "Answer MQTT brokers that ask for authorization over HTTP",
		Long: `aclserver applies a policy of LoT rules for brokers that ask over HTTP. It
authenticates no MQTT client. Whatever goes wrong, a broker gets a denial in its
own terms, and the log has the cause.

  POST /emqx               EMQX's HTTP authorizer and authenticator
  POST /vernemq            VerneMQ's auth_on_* webhooks
  POST /rabbitmq/...       RabbitMQ's HTTP backend, also by GET
  POST /v1/check           the JSON of "aclctl check --batch"
  GET  /healthz, /readyz   whether it runs, and whether it has a policy

EMQX may allow everything while it cannot reach the server. Remove its file source,
and set no_match = deny.

The policy and the users are read again when they change and on SIGHUP, which also
reads the tokens and certificates. SIGTERM stops it once all requests are answered.`,
		Example: `  aclserver --policy policy.lot --users users.json
  aclserver --policy policy.lot --listen unix:/run/aclserver/socket
  aclserver --policy policy.lot --listen :8181 --token-file token --tls-cert cert.pem --tls-key key.pem`,
		Args: cobra.NoArgs,
	}
	set := cmd.Flags()
	set.SortFlags = false
	set.StringVar(&f.listen, "listen", "127.0.0.1:8181", "the `address` for HTTP: HOST:PORT or unix:PATH")
	daemon.Text(set, &f.credentials.token, "token-file", "a `file` of tokens, one a line, of which a caller must give one")
	daemon.Text(set, &f.credentials.Cert, "tls-cert", "a PEM `file` of a certificate, to take HTTPS only")
	daemon.Text(set, &f.credentials.Key, "tls-key", "a PEM `file` of that certificate's key")
	daemon.Text(set, &f.credentials.ClientCA, "tls-client-ca", "a PEM `file` of the authorities of which a caller must have a certificate")
	set.BoolVar(&f.unauthenticated, "allow-unauthenticated", false, "listen beyond loopback with neither tokens nor client certificates")
	cmd.MarkFlagsRequiredTogether("tls-cert", "tls-key")
	finish := daemon.Register(set, &f.Settings, false)
	f.rabbitmq.Register(set)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := finish(); err != nil {
			return daemon.UsageError(cmd, err)
		}
		address, err := f.check()
		if err != nil {
			return daemon.UsageError(cmd, err)
		}
		return serve(cmd.Context(), &f, address, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))
	}
	return cmd
}

// check returns the address to listen on.
func (f *flags) check() (net.Addr, error) {
	authenticates := f.credentials.token != "" || f.credentials.ClientCA != ""
	switch {
	case f.Audit && f.rabbitmq.Expected:
		return nil, errNoAudit
	case f.credentials.ClientCA != "" && f.credentials.Cert == "":
		return nil, errors.New("--tls-client-ca needs --tls-cert and --tls-key")
	case authenticates && f.unauthenticated:
		return nil, errors.New("--allow-unauthenticated goes with neither --token-file nor --tls-client-ca")
	}
	address, err := resolve(f.listen, authenticates || f.unauthenticated)
	if err != nil {
		return nil, fmt.Errorf("--listen: %w", err)
	}
	return address, nil
}
