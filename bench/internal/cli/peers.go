package cli

import (
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/bench/internal/measure"
)

// Peers runs aclbench's workloads with peers beside the usual contenders, and
// returns the exit status.
func Peers(peers []measure.Contender, args []string, stdout, stderr io.Writer) int {
	c := &command{field: slices.Concat([]measure.Contender{measure.Engine, measure.Floor}, peers, []measure.Contender{measure.Reference})}
	cmd := &cobra.Command{
		Use: "peers", Args: cobra.NoArgs, PreRunE: c.checkFormat,
		Long:    "peers is aclbench with other Go libraries as further contenders.\nBENCHMARKS.md says how each is used.",
		Example: "  go run . --workload home,sensors --contender topicacl,nats-cached --measure cost",
		RunE:    func(cmd *cobra.Command, _ []string) error { return c.report(cmd, c.plan) },
	}
	c.register(cmd)
	return execute(cmd, args, stdout, stderr)
}
