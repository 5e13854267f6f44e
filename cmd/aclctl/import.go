package main

import (
	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/mosquittoacl"
)

func newImportCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "import mosquitto FILE",
		Short: "Print a Mosquitto acl_file as LoT rules",
		Long: `Import prints a Mosquitto 2.0 acl_file as LoT rules with the same verdicts on
publishing and delivery. The FILE "-" is standard input. Load the rules with the
default reading of a missing ELSE.

What cannot be carried over exactly is reported on standard error, and is denied
rather than granted. The exit code is 0 if that concerns only clients with odd
names (holding "/" or starting with "$"), 1 if a line was dropped or a deny
widened for everyone, and 2 if the file has errors.`,
		Example:           "  aclctl import mosquitto /etc/mosquitto/acl > policy.lot",
		ValidArgsFunction: completeImport,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) != 2 || args[0] != "mosquitto" {
				return usageError(cmd, "want the format and one file, as in: import mosquitto FILE")
			}
			data, err := readInput(cmd, args[1])
			if err != nil {
				return err
			}
			result, err := mosquittoacl.Import(args[1], data)
			if err != nil {
				return err
			}
			if err := printImport(cmd, result, asJSON); err != nil {
				return err
			}
			if result.Lossy {
				return errFinding
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, `print {"policy": ..., "warnings": [{"line": ..., "message": ...}]}`)
	return cmd
}

func printImport(cmd *cobra.Command, result *mosquittoacl.Result, asJSON bool) error {
	if !asJSON {
		for _, w := range result.Warnings {
			printWarning(cmd.ErrOrStderr(), w)
		}
		_, err := cmd.OutOrStdout().Write(result.Policy)
		return err
	}
	type warning struct {
		Line    int    `json:"line"`
		Message string `json:"message"`
	}
	warnings := []warning{}
	for _, w := range result.Warnings {
		warnings = append(warnings, warning{w.Line, w.Msg})
	}
	return newJSONEncoder(cmd.OutOrStdout()).Encode(struct {
		Policy   string    `json:"policy"`
		Warnings []warning `json:"warnings"`
	}{string(result.Policy), warnings})
}
