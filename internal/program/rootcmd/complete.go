package rootcmd

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/topicacl/topicacl/decide"
)

// CompleteFlags tells the shell what each flag of root and its commands takes, by the word for the value
// in its help, unless special names it. Left alone, a shell offers files for all of them.
func CompleteFlags(root *cobra.Command, special map[string]cobra.CompletionFunc) {
	for _, cmd := range root.Commands() {
		CompleteFlags(cmd, special)
	}
	extensions := map[string][]string{"policy": {"lot", "lotnb"}, "users": {"json"}}
	root.LocalFlags().VisitAll(func(flag *pflag.Flag) {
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
			choices = []string{decide.Abstain.String(), decide.Opposite.String()}
		case "": // a switch, as in --watch=false
			choices = []string{"true", "false"}
		}
		complete := special[flag.Name]
		if complete == nil {
			complete = cobra.FixedCompletions(choices, directive)
		}
		_ = root.RegisterFlagCompletionFunc(flag.Name, complete) // It fails only for a flag that is done.
	})
}
