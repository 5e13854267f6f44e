// Aclserver answers the HTTP authorization requests of EMQX, VerneMQ and RabbitMQ from a
// topicacl policy. Run "aclserver --help" for its flags.
package main

import (
	"os"

	"github.com/topicacl/topicacl/broker/internal/aclserver"
)

func main() { os.Exit(aclserver.Main()) }
