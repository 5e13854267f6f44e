package main

import (
	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/mosquittoacl"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

func mosquittoFormat() importFormat {
	cmd := &cobra.Command{
		Use:   "mosquitto FILE",
		Short: "Print a Mosquitto acl_file as LoT rules",
		Long: `Import prints a Mosquitto 2 acl_file as LoT rules with the same verdicts on
publishing and delivery. The FILE "-" is standard input. Load the rules with the
default reading of a missing ELSE.

What cannot be carried over exactly is denied rather than granted, and gets a
comment in the policy; warnings also go to standard error. The exit code is 0 if
that concerns only clients with odd names (holding "/" or starting with "$"), 1 if
a line was dropped or a deny widened for everyone, or the versions differ on a line
and none is given, and 2 if the file has errors.`,
		Example: "  aclctl import mosquitto /etc/mosquitto/acl > policy.lot",
	}
	version := cmd.Flags().String("mosquitto-version", "", "the `version` that ran the file, such as 2.0 or 2.1.2")
	return importFormat{cmd: cmd, reads: textfile.MosquittoACL, translate: func(files []decide.File) (*imported.Report, error) {
		v, err := mosquittoacl.ParseVersion(*version)
		if err != nil && cmd.Flags().Changed("mosquitto-version") {
			return nil, usageError(cmd, "--mosquitto-version: %v", err)
		}
		return mosquittoacl.Import(files[0].Name, files[0].Data, v)
	}}
}
