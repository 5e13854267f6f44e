// Aclbroker is a small MQTT broker: mochi-mqtt with a password file, the topicacl
// hook and Prometheus metrics. Run "aclbroker --help" for its flags.
package main

import (
	"os"

	"github.com/topicacl/topicacl/broker/internal/aclbroker"
)

func main() { os.Exit(aclbroker.Main()) }
