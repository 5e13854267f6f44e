// Package bench measures topicacl. It holds the aclbench command, and
// benchmarks of every workload for go test:
//
//	go test ./bench -run '^$' -bench 'Publish/workload=fleet/rules=1000$'
//
// Answers are checked against the reference evaluator before they are timed.
// The module in the peers directory adds other libraries to the same runner.
// BENCHMARKS.md has the workloads, the method and the figures.
package bench

import (
	"io"

	"github.com/topicacl/topicacl/bench/internal/cli"
)

// Main runs aclbench with args, which do not include the program's name. It
// returns the exit status: 0, or 1 if an answer was wrong, or 2 on any other
// error.
func Main(args []string, stdout, stderr io.Writer) int {
	return cli.Main("aclbench", args, stdout, stderr)
}
