// Brokerbench measures the messages per second through mochi-mqtt and Mosquitto with
// no ACL, with the broker's own, and with topicacl, and prints a Markdown table.
// "brokerbench http" measures aclserver.
//
// Run it from within the broker module, where it builds the Mosquitto plugin.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/broker/internal/launch"
	"github.com/topicacl/topicacl/internal/program/rootcmd"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := newCommand().ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "brokerbench:", err)
		os.Exit(2)
	}
}

// A plan is what to measure, and for how long.
type plan struct {
	brokers, acls         []string
	rules, starts, rounds int
	round                 time.Duration
}

var (
	allBrokers = []string{"mochi", "mosquitto"}
	allShapes  = []string{perUser, global, fanOut}
	titles     = map[string]string{ownACL: "Own ACL", ours: "topicacl", oursRecording: "With a record"}
)

func newCommand() *cobra.Command {
	var p plan
	cmd := &cobra.Command{
		Use:           "brokerbench",
		Short:         "Measure brokers with no ACL, their own, and topicacl",
		Args:          cobra.NoArgs,
		SilenceErrors: true,
		SilenceUsage:  true,
		RunE:          inTempDir(p.run),
	}
	cmd.CompletionOptions.DisableDefaultCmd = true
	set := cmd.Flags()
	set.StringSliceVar(&p.brokers, "broker", allBrokers, "the `brokers` to run")
	set.StringSliceVar(&p.acls, "acl", []string{ownACL, ours}, "the `ACLs` to compare with none: own, topicacl, recording")
	set.IntVar(&p.rules, "rules", 1000, "the `size` of the policy")
	set.IntVar(&p.starts, "starts", 3, "how many `times` to start each broker afresh")
	set.IntVar(&p.rounds, "rounds", 11, "the `number` of rounds after each start")
	set.DurationVar(&p.round, "round", 200*time.Millisecond, "the `length` of a round")
	rootcmd.Setup(cmd)
	cmd.AddCommand(newMochiCommand(), newHTTPCommand(), newACLServerCommand(), newConstantCommand())
	return cmd
}

// inTempDir gives run a directory for the servers' files.
func inTempDir(run func(ctx context.Context, out io.Writer, dir string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, _ []string) error {
		dir, err := os.MkdirTemp("", "brokerbench")
		if err != nil {
			return err
		}
		return errors.Join(run(cmd.Context(), cmd.OutOrStdout(), dir), os.RemoveAll(dir))
	}
}

func (p *plan) run(ctx context.Context, out io.Writer, dir string) (err error) {
	switch {
	case p.rules < 2 || p.starts < 1 || p.rounds < 1 || p.round <= 0:
		return errors.New("--rules must be at least 2, and --starts, --rounds and --round positive")
	case slices.ContainsFunc(p.brokers, func(name string) bool { return !slices.Contains(allBrokers, name) }):
		return errors.New("--broker: choose from mochi and mosquitto")
	case slices.ContainsFunc(p.acls, func(name string) bool { return titles[name] == "" }):
		return errors.New("--acl: choose from own, topicacl and recording")
	}
	var plugin string
	if slices.Contains(p.brokers, "mosquitto") {
		if plugin, err = launch.BuildPlugin(dir); err != nil {
			return err
		}
	}
	fmt.Fprint(out, "| Broker | Policy | No ACL, msg/s |")
	for _, acl := range p.acls {
		fmt.Fprintf(out, " %s, of no ACL |", titles[acl])
	}
	fmt.Fprintf(out, " CPU ns/msg, in that order |\n|---|---|%s\n", strings.Repeat("--:|", len(p.acls)+2))
	for _, broker := range p.brokers {
		for _, shape := range allShapes {
			r := make(results, 1+len(p.acls))
			for range p.starts {
				if err := p.measure(ctx, dir, broker, plugin, workload{shape: shape, rules: p.rules}, r); err != nil {
					return fmt.Errorf("%s, %s rules: %w", broker, shape, err)
				}
			}
			fmt.Fprintf(out, "| %s | %s | %s | %s | %s |\n", broker, shape, r.medians(rate)[0], strings.Join(r.shares(), " | "), strings.Join(r.medians(cpu), " / "))
		}
	}
	return nil
}

// measure starts a broker without an ACL and one for each ACL, and adds their rounds to r.
func (p *plan) measure(ctx context.Context, dir, broker, plugin string, w workload, r results) error {
	var contenders []contender
	for _, acl := range append([]string{noACL}, p.acls...) {
		process, err := start(ctx, dir, broker, acl, plugin, w)
		if err != nil {
			return fmt.Errorf("%s: %w", acl, err)
		}
		defer process.stop()
		l := &load{broker: process}
		defer l.close()
		if err = l.prepare(w, acl != noACL, p.round); err == nil && acl == oursRecording {
			err = l.lap() // From then on the traffic repeats.
		}
		if err != nil {
			return fmt.Errorf("%s: %w", acl, err)
		}
		contenders = append(contenders, contender{acl, l.run})
	}
	return r.addRounds(contenders, p.rounds, p.round)
}
