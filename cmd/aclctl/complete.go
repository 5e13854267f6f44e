package main

import (
	"slices"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/analysis/lint"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

// addCompletions tells the shell what the subcommands of root take. A flag means the
// same in each that has it.
func addCompletions(root *cobra.Command) {
	root.CompletionOptions.SetDefaultShellCompDirective(cobra.ShellCompDirectiveNoFileComp)
	flags := map[string]cobra.CompletionFunc{
		"policy":       completeFile,
		"users":        completeFile,
		"missing-else": completeReading,
		"skip":         completeChecks,
		"user":         completeListed(func(name string, _ usersfile.User) []string { return []string{name} }),
		"tag":          completeListed(func(_ string, u usersfile.User) []string { return u.Tags }),
		"group":        completeListed(func(_ string, u usersfile.User) []string { return u.Groups }),
		"attribute":    completeListed(attributePairs),
	}
	for _, cmd := range root.Commands() {
		for name, complete := range flags {
			if cmd.Flags().Lookup(name) != nil {
				cobra.CheckErr(cmd.RegisterFlagCompletionFunc(name, complete))
			}
		}
	}
}

// offer returns the choices that start with what was typed, in any letter case.
func offer(typed string, choices ...string) ([]string, cobra.ShellCompDirective) {
	return slices.DeleteFunc(choices, func(choice string) bool {
		return !strings.HasPrefix(strings.ToLower(choice), strings.ToLower(typed))
	}), cobra.ShellCompDirectiveNoFileComp
}

func completeFile(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
	return nil, cobra.ShellCompDirectiveDefault
}

func completeReading(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return offer(typed, decide.Abstain.String(), decide.Opposite.String())
}

func completeOperation(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	if len(args) > 0 || cmd.Flags().Changed("batch") {
		return offer(typed)
	}
	return offer(typed, request.Ops()...)
}

// completeChecks completes the last of a list with commas.
func completeChecks(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	before := typed[:strings.LastIndex(typed, ",")+1]
	var lists []string
	for _, check := range lint.Checks {
		if !slices.Contains(strings.Split(before, ","), string(check)) {
			lists = append(lists, before+string(check))
		}
	}
	return offer(typed, lists...)
}

// completeListed offers what pick takes from the users of the file given to --users.
// It leaves out any text that a shell could take for more than a word.
func completeListed(pick func(name string, u usersfile.User) []string) cobra.CompletionFunc {
	special := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-_.@=", r)
	}
	return func(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
		users, _ := usersfile.Read(cmd.Flag("users").Value.String()) // the command will report a fault
		var texts []string
		for name, u := range users {
			texts = append(texts, pick(name, u)...)
		}
		texts = slices.DeleteFunc(texts, func(text string) bool { return text == "" || strings.ContainsFunc(text, special) })
		slices.Sort(texts)
		return offer(typed, slices.Compact(texts)...)
	}
}

func attributePairs(_ string, u usersfile.User) (pairs []string) {
	for key, value := range u.Attributes {
		pairs = append(pairs, key+"="+value)
	}
	return pairs
}
