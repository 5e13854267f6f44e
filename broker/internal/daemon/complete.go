package daemon

import (
	"errors"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/program"
)

// completeFlags tells the shell what each option of cmd takes, by the word for the value
// in its help. Left alone, a shell offers files for all of them.
func completeFlags(cmd *cobra.Command) (err error) {
	extensions := map[string][]string{"policy": {"lot", "lotnb"}, "users": {"json"}}
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		var choices []string
		directive := cobra.ShellCompDirectiveNoFileComp
		switch word, _ := pflag.UnquoteUsage(flag); word {
		case "file":
			directive = cobra.ShellCompDirectiveDefault
			if choices = extensions[flag.Name]; choices != nil {
				directive = cobra.ShellCompDirectiveFilterFileExt
			}
		case "directory":
			directive = cobra.ShellCompDirectiveFilterDirs
		case "reading":
			choices = []string{program.MissingElseName(decide.Abstain), program.MissingElseName(decide.Opposite)}
		case "": // a switch, as in --watch=false
			choices = []string{"true", "false"}
		}
		err = errors.Join(err, cmd.RegisterFlagCompletionFunc(flag.Name, cobra.FixedCompletions(choices, directive)))
	})
	return err
}
