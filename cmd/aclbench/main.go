// Aclbench checks and times topicacl's decisions, on generated workloads or on
// a policy of your own. Run it with --help for the options.
package main

import (
	"os"

	"github.com/topicacl/topicacl/bench"
)

func main() {
	os.Exit(bench.Main(os.Args[1:], os.Stdout, os.Stderr))
}
