package cli

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/program"
	"github.com/topicacl/topicacl/internal/workload"
)

const aclbenchHelp = `aclbench checks topicacl's answers against a reference evaluator, then times
them beside two yardsticks: "linear", that evaluator, which looks at every rule,
and "map", one Go map lookup, which handles no wildcard, client or bad topic.

Measures:
  cost     time and allocations per decision: the median round, ± half the
           interquartile range
  load     time to load the policy, time to put one rule, and memory
  latency  percentiles of single decisions, less the cost of reading the clock
  reload   the same while another goroutine reloads the policy without pause

The contenders and the sizes take turns, so that they meet the same noise.
"aclbench completion bash" prints a completion script; so do zsh, fish and powershell.

It exits 1 if an answer is wrong, and 2 on any other error.`

const aclbenchExamples = `  aclbench
  aclbench --workload wildcards,long --rules 1000,1000000 --op all
  aclbench --workload home,sensors,sensors-unique --op publish,connect
  aclbench --measure all --goroutines 1,2 --format json
  aclbench --policy policy.lot
  aclbench --policy policy.lot --users users.json --requests requests.jsonl`

// Aclbench runs the aclbench command and returns its exit status.
func Aclbench(args []string, stdout, stderr io.Writer) int {
	c := &command{field: []measure.Contender{measure.Engine, measure.Floor, measure.Reference}}
	var own workload.Own
	var missingElse string
	cmd := &cobra.Command{Use: "aclbench", Short: "Check and time access decisions", Long: aclbenchHelp, Example: aclbenchExamples, PreRunE: c.checkFormat}
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) > 0 {
			return fmt.Errorf("unexpected %q: it takes no arguments; name a policy with --policy", args[0])
		}
		return nil
	}
	c.register(cmd)
	f := cmd.Flags()
	f.StringArrayVar(&own.Policies, "policy", nil, "measure the rules in `FILE` instead of a workload; may repeat")
	f.StringVar(&own.Requests, "requests", "", "ask the requests in `FILE`, written as for aclctl check --batch,\ninstead of ones drawn from the rules")
	f.StringVar(&own.Users, "users", "", "give the requests' users the tags, groups and attributes in `FILE`")
	f.StringVar(&missingElse, "missing-else", "abstain", "how to read the policy's IF without ELSE: abstain or opposite")
	complete(cmd, "missing-else", oneOf(program.MissingElseName(decide.Abstain), program.MissingElseName(decide.Opposite)))
	cmd.MarkFlagsMutuallyExclusive("policy", "workload")
	cmd.MarkFlagsMutuallyExclusive("policy", "rules")

	prepare := func() ([]*job, error) {
		switch reading, err := program.ParseMissingElse(missingElse); {
		case err != nil:
			return nil, fmt.Errorf("--missing-else: %w", err)
		case own.Policies != nil:
			own.Opposite, own.Seed = reading == decide.Opposite, c.seed
			if !f.Changed("op") {
				c.ops = []string{"all"}
			}
			j, ops, err := c.template()
			j.label, j.series = "policy", []policy{{obtain: func() (*workload.Workload, error) { return own.Read(ops) }}}
			return []*job{&j}, err
		case f.Changed("requests") || f.Changed("users") || f.Changed("missing-else"):
			return nil, errors.New("--requests, --users and --missing-else need --policy")
		}
		return c.plan()
	}
	cmd.RunE = func(*cobra.Command, []string) error { return c.report(cmd, prepare) }
	return execute(cmd, args, stdout, stderr)
}
