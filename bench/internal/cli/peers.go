package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/bench/internal/report"
)

const peersHelp = `peers is aclbench with other Go libraries as further contenders. After its
tables it prints those of the project's targets that the run measured.
BENCHMARKS.md says how each library is used.

It has one more measure, match: package trie beside gsl, on the workload's
patterns without their rules. That needs --op publish or receive.`

const peersExamples = `  go run . --contender topicacl,gsl,map
  go run . --workload wildcards,crowd,long --op all --measure cost
  go run . --workload fleet,wildcards --measure match
  go run . --full --format json > run.json
  go run . --from run.json --docs ../..`

// Peers runs the peers command, with peers beside the usual contenders, and
// returns its exit status.
func Peers(peers []measure.Contender, args []string, stdout, stderr io.Writer) int {
	c := &command{offer: withPeers(peers)}
	var full bool
	var from, docs string
	cmd := &cobra.Command{Use: "peers", Long: peersHelp, Example: peersExamples, Args: cobra.NoArgs, PreRunE: c.checkFormat}
	c.register(cmd)
	f := cmd.Flags()
	f.BoolVar(&full, "full", false, "measure all that BENCHMARKS.md shows, which takes minutes")
	f.StringVar(&from, "from", "", "measure nothing, and report the run that --format json left in `FILE`")
	f.StringVar(&docs, "docs", "", "rewrite the figures of BENCHMARKS.md, README.md and docs/cost.svg in `DIR`; needs --from")
	for _, name := range []string{"workload", "rules", "op", "contender", "measure", "goroutines", "duration", "rounds"} {
		cmd.MarkFlagsMutuallyExclusive("full", "from", name)
	}

	obtain := func() (*report.Report, error) {
		if from != "" {
			return report.ReadJSON(from)
		}
		selections := []selection{c.selection}
		if full {
			selections = published(peers, c.seed)
		}
		jobs, err := plan(c.offer, selections...)
		if err != nil {
			return nil, err
		}
		return c.run(jobs, stderr)
	}
	cmd.RunE = func(*cobra.Command, []string) error {
		if docs != "" && from == "" {
			return errors.New("--docs needs --from")
		}
		r, err := obtain()
		if err == nil && docs != "" {
			err = writeDocs(r, docs)
		}
		if err == nil {
			err = formats[c.format](r, stdout)
		}
		if err == nil && c.format == "table" {
			err = r.WriteTargets(stdout)
		}
		return err
	}
	return execute(cmd, args, stdout, stderr)
}

func withPeers(peers []measure.Contender) offer {
	return offer{
		field:    slices.Concat([]measure.Contender{measure.Engine, measure.Floor}, peers, []measure.Contender{measure.Reference}),
		measures: append(slices.Clip(measures), "match"),
	}
}

// published returns what BENCHMARKS.md shows. Setting up a million rules for
// every contender takes half a minute, so it is not the whole cross product.
func published(peers []measure.Contender, seed uint64) []selection {
	// On a shared host a core changes speed from one second to the next. So the fleet, which
	// most targets are about, gets many rounds.
	headline := selection{
		workloads: []string{"fleet"}, ops: []string{"publish"}, contenders: []string{"all"}, measures: measures,
		sizes: []int{10, 1000, 100_000, 1_000_000}, goroutines: []int{1, 2},
		rounds: 25, duration: 25 * 60 * time.Millisecond, seed: seed,
		finalists: []string{measure.EngineName, measure.RivalName},
	}

	// A peer that looks at every rule is never the fastest, so it is timed on publishes only.
	quick := slices.DeleteFunc(slices.Clone(peers), func(c measure.Contender) bool { return c.Budget == measure.SlowBudget })
	ours := []string{measure.EngineName, measure.FloorName}

	fleetReads := headline
	fleetReads.ops = []string{"receive", "subscribe", "subscribe-own"}
	fleetReads.measures, fleetReads.goroutines = []string{"cost"}, []int{1}
	fleetReads.contenders = slices.Concat(ours, names(quick, contenderName))

	otherReads := fleetReads
	otherReads.workloads = []string{"crowd", "wildcards", "own-subtree", "long", "hostile"}
	otherReads.sizes = []int{10, 1000, 100_000}
	otherReads.contenders = slices.Concat(ours[:1], names(quick, contenderName))
	otherReads.rounds, otherReads.duration = 15, 15*40*time.Millisecond

	otherWrites := otherReads
	otherWrites.ops, otherWrites.sizes = headline.ops, headline.sizes
	otherWrites.contenders = slices.Concat(ours, names(peers, contenderName))

	// A small policy is back in the cache at once, so its turns can be short and many.
	siteWrites := otherWrites
	siteWrites.workloads, siteWrites.rounds, siteWrites.duration = []string{"site"}, 41, 41*15*time.Millisecond

	siteReads := siteWrites
	siteReads.ops, siteReads.contenders = otherReads.ops, fleetReads.contenders

	matches := otherWrites
	matches.workloads, matches.sizes, matches.measures = []string{"fleet", "wildcards"}, otherReads.sizes, []string{"match"}
	return []selection{headline, fleetReads, siteWrites, siteReads, otherWrites, otherReads, matches}
}

// writeDocs changes no file unless it has the new text of all three.
func writeDocs(r *report.Report, dir string) error {
	texts := map[string]string{}
	for name, fill := range map[string]func(string) (string, error){"BENCHMARKS.md": r.Fill, "README.md": r.FillHeadline} {
		path := filepath.Join(dir, name)
		old, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		if texts[path], err = fill(string(old)); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
	}
	chart, err := r.Chart()
	if err != nil {
		return err
	}
	texts[filepath.Join(dir, "docs", "cost.svg")] = chart
	for path, text := range texts {
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			return err
		}
	}
	return nil
}
