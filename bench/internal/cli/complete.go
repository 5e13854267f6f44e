package cli

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// complete says what a shell offers as the value of a flag.
func complete(cmd *cobra.Command, flag string, with cobra.CompletionFunc) {
	// It fails only for a flag that is missing or done twice, which the tests would show.
	_ = cmd.RegisterFlagCompletionFunc(flag, with)
}

func oneOf(values ...string) cobra.CompletionFunc {
	return cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)
}

// completeList completes the last of a list of names with commas between them.
func completeList(known []string) cobra.CompletionFunc {
	return func(_ *cobra.Command, _ []string, typed string) (offers []cobra.Completion, _ cobra.ShellCompDirective) {
		done := typed[:strings.LastIndexByte(typed, ',')+1]
		for _, name := range append(slices.Clip(known), "all") {
			needless := slices.Contains(strings.Split(done, ","), name) || name == "all" && done != ""
			if !needless && strings.HasPrefix(done+name, typed) {
				offers = append(offers, done+name)
			}
		}
		return offers, cobra.ShellCompDirectiveNoFileComp
	}
}
