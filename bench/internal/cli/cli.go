// Package cli is the command line of aclbench, which the peers command shares.
package cli

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/internal/program/rootcmd"
	"github.com/topicacl/topicacl/internal/workload"
)

const help = `aclbench checks topicacl's answers against a reference evaluator, then times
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

const examples = `  aclbench
  aclbench --workload wildcards,long --rules 1000,1000000 --op all
  aclbench --workload home,sensors,sensors-unique --op publish,connect
  aclbench --measure all --goroutines 1,2 --format json
  aclbench --policy policy.lot
  aclbench --policy policy.lot --users users.json --requests requests.jsonl`

// A command is the contenders, and what the flags say.
type command struct {
	*cobra.Command
	field []measure.Contender

	workloads, ops, contenders, measures []string
	sizes, goroutines                    []int
	rounds                               int
	duration                             time.Duration
	seed                                 uint64
	format, cpuProfile, memProfile       string
	own                                  workload.Own
	missingElse                          string
}

// Main runs aclbench under a name, with any peers as further contenders, and returns its exit status.
func Main(name string, args []string, stdout, stderr io.Writer, peers ...measure.Contender) int {
	c := &command{field: slices.Concat([]measure.Contender{measure.Engine, measure.Floor}, peers, []measure.Contender{measure.Reference})}
	c.Command = &cobra.Command{
		Use: name, Short: "Check and time access decisions", Long: help,
		SilenceErrors: true, SilenceUsage: true,
		ValidArgsFunction: cobra.NoFileCompletions,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("unexpected %q: it takes no arguments; name a policy with --policy", args[0])
			}
			return nil
		},
		RunE: func(*cobra.Command, []string) error { return c.run() },
	}
	c.addFlags(len(peers) == 0) // The peers take only the conditions that the workloads have.
	rootcmd.Setup(c.Command)
	c.SetArgs(append([]string{}, args...)) // for nil, cobra would take os.Args
	c.SetOut(stdout)
	c.SetErr(stderr)
	err := c.Execute()
	if err == nil {
		return 0
	}
	fmt.Fprintln(stderr, name+":", err)
	if errors.Is(err, measure.ErrWrongAnswer) {
		return 1
	}
	return 2
}

func (c *command) addFlags(ownPolicy bool) {
	f := c.Flags()
	choices := map[string]cobra.CompletionFunc{"format": cobra.FixedCompletions(formatNames, cobra.ShellCompDirectiveNoFileComp)}
	list := func(value *[]string, name, short string, usual, known []string) {
		f.StringSliceVarP(value, name, short, usual, strings.Join(known, ", ")+" or all")
		choices[name] = completeList(known)
	}
	f.SortFlags = false
	list(&c.workloads, "workload", "w", []string{"fleet"}, names(workload.Kinds, kindName))
	f.IntSliceVarP(&c.sizes, "rules", "n", nil, "policy sizes of fleet, crowd, wildcards and long (default 10,1000,100000)\nand of sensors (default 100,10000); the others have their own")
	list(&c.ops, "op", "", []string{"publish"}, names(workload.Ops, text))
	list(&c.contenders, "contender", "", []string{"all"}, names(c.field, contenderName))
	list(&c.measures, "measure", "m", []string{"cost", "load"}, measures)
	f.IntSliceVarP(&c.goroutines, "goroutines", "g", []int{1}, "how many decide at once; give several to see the scaling")
	f.DurationVarP(&c.duration, "duration", "d", 200*time.Millisecond, "time for one figure, all its rounds together")
	f.IntVar(&c.rounds, "rounds", 5, "turns for each contender, of which the median counts")
	f.Uint64Var(&c.seed, "seed", 1, "seed of the generated rules and requests")
	f.StringVarP(&c.format, "format", "f", "table", "table, markdown, json or benchstat")
	f.StringVar(&c.cpuProfile, "cpuprofile", "", "write a CPU profile, labelled by measure and contender, to a `file`")
	f.StringVar(&c.memProfile, "memprofile", "", "write a heap profile, taken with the last policies loaded, to a `file`")
	if ownPolicy {
		c.Example = examples
		f.StringArrayVar(&c.own.Policies, "policy", nil, "measure the rules in a `file` instead of a workload; may repeat")
		f.StringVar(&c.own.Requests, "requests", "", "ask the requests in a `file`, written as for aclctl check --batch,\ninstead of ones drawn from the rules")
		f.StringVar(&c.own.Users, "users", "", "give the requests' users the tags, groups and attributes in a `file`")
		f.StringVar(&c.missingElse, "missing-else", "abstain", "the `reading` of the policy's IF without ELSE: abstain or opposite")
		c.MarkFlagsMutuallyExclusive("policy", "workload")
		c.MarkFlagsMutuallyExclusive("policy", "rules")
	}
	rootcmd.CompleteFlags(c.Command, choices)
}

// completeList completes the last of a list of names with commas between them.
func completeList(known []string) cobra.CompletionFunc {
	return func(_ *cobra.Command, _ []string, typed string) (offers []cobra.Completion, _ cobra.ShellCompDirective) {
		done := typed[:strings.LastIndexByte(typed, ',')+1]
		for _, name := range append(slices.Clip(known), "all") {
			needless := slices.Contains(strings.Split(done, ","), name) || name == "all" && done != ""
			if !needless && strings.HasPrefix(done+name, typed) {
				offers = append(offers, done+name)
			}
		}
		return offers, cobra.ShellCompDirectiveNoFileComp
	}
}
