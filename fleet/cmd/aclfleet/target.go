package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// A target is the flags that say which store to work on.
type target struct {
	flags   fleet.Server
	name    string
	timeout time.Duration
}

// register takes no defaults from the environment, since --help would print them.
func (t *target) register(fs *pflag.FlagSet) {
	s := &t.flags
	fs.StringVarP(&s.URL, "server", "s", "", "NATS server `urls`, with commas between ($NATS_URL)")
	fs.StringVar(&s.User, "user", "", "NATS user `name` ($NATS_USER)")
	fs.StringVar(&s.Password, "password", "", "NATS `password` ($NATS_PASSWORD)")
	fs.StringVar(&s.Token, "token", "", "NATS `token` ($NATS_TOKEN)")
	fs.StringVar(&s.Creds, "creds", "", "NATS credentials `file` ($NATS_CREDS)")
	fs.StringVar(&s.NKey, "nkey", "", "NKey seed `file` ($NATS_NKEY)")
	fs.StringVar(&s.CA, "tlsca", "", "`file` of TLS authorities to trust ($NATS_CA)")
	fs.StringVar(&s.Cert, "tlscert", "", "TLS client certificate `file` ($NATS_CERT)")
	fs.StringVar(&s.Key, "tlskey", "", "TLS client key `file` ($NATS_KEY)")
	fs.BoolVar(&s.TLSFirst, "tlsfirst", false, "shake hands before the server's greeting ($NATS_TLSFIRST)")
	fs.StringVar(&s.InboxPrefix, "inbox-prefix", "", "`prefix` of the subjects for answers ($NATS_INBOX_PREFIX)")
	fs.StringVar(&t.name, "fleet", store.DefaultName, "the fleet's `name`")
	fs.DurationVar(&t.timeout, "timeout", 30*time.Second, "how long to keep trying the store, connecting included")
}

// server lays the flags over the environment.
func (t *target) server(fs *pflag.FlagSet) fleet.Server {
	s, env := t.flags, fleet.ServerFromEnv()
	// A way to log in that a flag names replaces the environment's.
	if s.Token+s.Creds+s.NKey == "" {
		if s.User == "" {
			s.User, s.Token, s.Creds, s.NKey = env.User, env.Token, env.Creds, env.NKey
		}
		s.Password = cmp.Or(s.Password, env.Password)
	}
	s.URL, s.InboxPrefix = cmp.Or(s.URL, env.URL), cmp.Or(s.InboxPrefix, env.InboxPrefix)
	s.CA, s.Cert, s.Key = cmp.Or(s.CA, env.CA), cmp.Or(s.Cert, env.Cert), cmp.Or(s.Key, env.Key)
	if !fs.Changed("tlsfirst") {
		s.TLSFirst = env.TLSFirst
	}
	// A server that never answers must leave time for the others.
	each := t.timeout / time.Duration(strings.Count(s.URL, ",")+1)
	s.Options = []nats.Option{nats.Name("aclfleet"), nats.Timeout(min(each, 10*time.Second))}
	return s
}

// check refuses flags that would have no effect.
func (t *target) check(fs *pflag.FlagSet, server fleet.Server) error {
	for name, value := range map[string]string{
		"server": server.URL, "user": server.User, "password": server.Password, "token": server.Token, "creds": server.Creds,
		"nkey": server.NKey, "tlsca": server.CA, "tlscert": server.Cert, "tlskey": server.Key, "inbox-prefix": server.InboxPrefix,
	} {
		// It is likely an unset variable of a script, which meant some other store.
		if f := fs.Lookup(name); f.Changed && f.Value.String() == "" && value != "" {
			return fmt.Errorf("--%s is empty, and the environment's value would be used; give one, or leave the flag out", name)
		}
	}
	switch {
	case t.flags.User+t.flags.Password+t.flags.Token != "" && strings.Contains(server.URL, "@"):
		return errors.New("the server's URL holds a login, which would be used in place of --user, --password or --token")
	case t.timeout <= 0:
		return errors.New("--timeout must be more than zero")
	case server.URL == "":
		return errors.New("name the NATS server with --server or $NATS_URL")
	}
	return nil
}

// run connects and calls work, all within the timeout.
func (t *target) run(cmd *cobra.Command, work func(context.Context, *store.Store) error) error {
	server := t.server(cmd.Flags())
	if err := t.check(cmd.Flags(), server); err != nil {
		return err
	}
	// An interrupted push still gets to say whether it may have taken effect. Until here, as when
	// input is awaited, a signal ends the program.
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	cmd.SetContext(ctx)
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	slow := time.AfterFunc(3*time.Second, func() { cmd.PrintErrf("no NATS server has answered yet; trying for %v\n", t.timeout) })
	st, err := store.Open(ctx, store.Server(server), t.name)
	slow.Stop()
	if err != nil {
		return err
	}
	defer st.Close()
	return work(ctx, st)
}
