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
BENCHMARKS.md says how each library is used.`

const peersExamples = `  go run . --contender topicacl,gsl,map
  go run . --workload wildcards,crowd,long --op all --measure cost
  go run . --full --format json > run.json
  go run . --from run.json --docs ../..`

// Peers runs the peers command, with peers beside the usual contenders, and
// returns its exit status.
func Peers(peers []measure.Contender, args []string, stdout, stderr io.Writer) int {
	c := &command{field: slices.Concat([]measure.Contender{measure.Engine, measure.Floor}, peers, []measure.Contender{measure.Reference})}
	var full bool
	var from, docs string
	cmd := &cobra.Command{Use: "peers", Long: peersHelp, Example: peersExamples, Args: cobra.NoArgs, PreRunE: c.checkFormat}
	c.register(cmd)
	f := cmd.Flags()
	f.BoolVar(&full, "full", false, "measure all that BENCHMARKS.md shows, which takes minutes")
	f.StringVar(&from, "from", "", "measure nothing, and report the run that --format json left in `FILE`")
	f.StringVar(&docs, "docs", "", "rewrite the figures of BENCHMARKS.md and docs/cost.svg in `DIR`; needs --from")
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
		var jobs []job
		for _, s := range selections {
			more, err := s.jobs(c.field)
			if err != nil {
				return nil, err
			}
			jobs = append(jobs, more...)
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

// published returns what BENCHMARKS.md shows. Setting up a million rules for
// every contender takes half a minute, so it is not the whole cross product.
func published(peers []measure.Contender, seed uint64) []selection {
	// On a shared host a core changes speed from one second to the next. So the fleet, which
	// most targets are about, gets many rounds.
	headline := selection{
		workloads: []string{"fleet"}, ops: []string{"publish"}, contenders: []string{"all"}, measures: []string{"all"},
		sizes: []int{10, 1000, 100_000, 1_000_000}, goroutines: []int{1, 2},
		rounds: 51, duration: 51 * 60 * time.Millisecond, seed: seed,
	}

	fleetReads := headline
	fleetReads.ops = []string{"receive", "subscribe", "subscribe-own"}
	fleetReads.measures, fleetReads.goroutines = []string{"cost"}, []int{1}
	fleetReads.contenders = []string{measure.EngineName, measure.FloorName, measure.RivalName}

	otherReads := fleetReads
	otherReads.workloads = []string{"crowd", "wildcards", "own-subtree", "long", "hostile"}
	otherReads.sizes = []int{10, 1000, 100_000}
	otherReads.rounds, otherReads.duration = 21, 21*40*time.Millisecond

	otherWrites := otherReads
	otherWrites.ops, otherWrites.sizes = headline.ops, headline.sizes
	otherWrites.contenders = []string{measure.EngineName, measure.FloorName}
	for _, c := range peers {
		otherWrites.contenders = append(otherWrites.contenders, c.Name)
	}
	return []selection{headline, fleetReads, otherWrites, otherReads}
}

func writeDocs(r *report.Report, dir string) error {
	path := filepath.Join(dir, "BENCHMARKS.md")
	old, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	page, err := r.Fill(string(old))
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	chart, err := r.Chart()
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(dir, "docs", "cost.svg"), []byte(chart), 0o644); err != nil {
		return err
	}
	return os.WriteFile(path, []byte(page), 0o644)
}
