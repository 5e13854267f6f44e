// Peers runs aclbench's workloads on other Go libraries beside topicacl. It is
// a module of its own so that topicacl never depends on them.
package main

import (
	"os"

	"github.com/topicacl/topicacl/bench/internal/cli"
	"github.com/topicacl/topicacl/bench/internal/measure"
)

var peers = []measure.Contender{gslPeer, mochiPeer, casbinPeer}

const errNoCoverage = measure.UnsupportedError("it matches topics, and cannot tell how much of a filter is allowed")

func main() {
	os.Exit(cli.Peers(peers, os.Args[1:], os.Stdout, os.Stderr))
}
