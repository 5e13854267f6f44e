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
	"os"
	"os/signal"
	"slices"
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
	brokers, shapes, acls []string
	sizes                 []int
	starts, rounds        int
	round                 time.Duration
	plugin                string
}

var (
	allBrokers = []string{"mochi", "mosquitto"}
	allShapes  = []string{perUser, global, fanOut}
	allACLs    = []string{noACL, ownACL, ours, oursCounting, oursRecording}
)

func newCommand() *cobra.Command {
	var p plan
	cmd := &cobra.Command{
		Use:           "brokerbench",
		Short:         "Measure brokers with no ACL, their own, and topicacl",
		Args:          cobra.NoArgs,
		SilenceErrors: true,
		SilenceUsage:  true,
		RunE:          func(cmd *cobra.Command, _ []string) error { return p.run(cmd) },
	}
	cmd.CompletionOptions.DisableDefaultCmd = true
	set := cmd.Flags()
	set.StringSliceVar(&p.brokers, "broker", allBrokers, "the `brokers` to run")
	set.StringSliceVar(&p.shapes, "shape", allShapes, "the `kinds` of policy")
	set.StringSliceVar(&p.acls, "acl", []string{ownACL, ours}, "the `ACLs` to compare with none: own, topicacl, counting, recording")
	set.IntSliceVar(&p.sizes, "rules", []int{10, 1000, 10000}, "the `sizes` of policy")
	set.IntVar(&p.starts, "starts", 3, "how many `times` to start each broker afresh")
	set.IntVar(&p.rounds, "rounds", 11, "the `number` of rounds after each start")
	set.DurationVar(&p.round, "round", 200*time.Millisecond, "the `length` of a round")
	set.StringVar(&p.plugin, "plugin", "", "a built Mosquitto plugin's `path`")
	rootcmd.Setup(cmd)
	cmd.AddCommand(newMochiCommand(), newHTTPCommand(), newACLServerCommand(), newConstantCommand())
	return cmd
}

func (p *plan) check() error {
	if len(p.sizes) == 0 || slices.Min(p.sizes) < 2 || p.starts < 1 || p.rounds < 1 || p.round <= 0 {
		return errors.New("--rules must be at least 2, and --starts, --rounds and --round positive")
	}
	return errors.Join(among("broker", p.brokers, allBrokers), among("shape", p.shapes, allShapes), among("acl", p.acls, allACLs[1:]))
}

func among(flag string, given, known []string) error {
	for _, name := range given {
		if !slices.Contains(known, name) {
			return fmt.Errorf("--%s: %q is not one of %q", flag, name, known)
		}
	}
	return nil
}

func (p *plan) run(cmd *cobra.Command) (err error) {
	if err := p.check(); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "brokerbench")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	if slices.Contains(p.brokers, "mosquitto") && p.plugin == "" {
		if p.plugin, err = launch.BuildPlugin(dir); err != nil {
			return err
		}
	}
	p.acls = slices.Insert(p.acls, 0, noACL)
	printHeader(cmd.OutOrStdout(), p.acls)
	for _, broker := range p.brokers {
		for _, shape := range p.shapes {
			for _, size := range p.sizes {
				w := workload{shape: shape, rules: size}
				samples := make([][]sample, len(p.acls))
				for range p.starts {
					if err := p.measure(cmd.Context(), dir, broker, w, samples); err != nil {
						return fmt.Errorf("%s, %d %s rules: %w", broker, size, shape, err)
					}
				}
				printRow(cmd.OutOrStdout(), broker, w, samples)
			}
		}
	}
	return nil
}

// measure starts a broker for each ACL and lets them take turns, so that a slow spell
// of the machine falls on all alike. It adds to each ACL's samples.
func (p *plan) measure(ctx context.Context, dir, broker string, w workload, samples [][]sample) error {
	loads := make([]*load, len(p.acls))
	for i, acl := range p.acls {
		process, err := start(ctx, dir, broker, acl, p.plugin, w)
		if err != nil {
			return fmt.Errorf("%s: %w", acl, err)
		}
		defer process.stop()
		loads[i] = &load{broker: process}
		defer loads[i].close()
		if err := loads[i].prepare(w, acl != noACL, p.round); err != nil {
			return fmt.Errorf("%s: %w", acl, err)
		}
	}
	for round := range p.rounds {
		for turn := range loads {
			i := (round + turn) % len(loads)
			s, err := loads[i].run(p.round)
			if err != nil {
				return fmt.Errorf("%s: %w", p.acls[i], err)
			}
			samples[i] = append(samples[i], s)
		}
	}
	return nil
}
