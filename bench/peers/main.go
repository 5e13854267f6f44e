// Peers runs aclbench's workloads on other Go libraries beside topicacl. It is
// a module of its own so that topicacl never depends on them.
package main

import (
	"os"

	"github.com/topicacl/topicacl/bench/internal/cli"
	"github.com/topicacl/topicacl/bench/internal/measure"
)

var peers = []measure.Contender{cachedPeer, gslPeer, mochiPeer, casbinPeer}

func main() {
	os.Exit(cli.Main("peers", os.Args[1:], os.Stdout, os.Stderr, peers...))
}
