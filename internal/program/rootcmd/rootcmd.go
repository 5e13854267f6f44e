// Package rootcmd gives the root command of each program what all of them have.
package rootcmd

import (
	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/internal/program"
)

// Setup adds --version to root, and the hidden --man, with which --help is written
// as the program's man page.
func Setup(root *cobra.Command) {
	root.Version = program.Version()
	root.Flags().Bool("version", false, "print the version") // cobra's own flag would take -v too

	man := root.Flags().Bool("man", false, "")
	root.Flags().Lookup("man").Hidden = true
	help := root.HelpFunc()
	root.SetHelpFunc(func(cmd *cobra.Command, args []string) {
		if *man {
			writeMan(cmd.OutOrStdout(), root)
		} else {
			help(cmd, args)
		}
	})
}
