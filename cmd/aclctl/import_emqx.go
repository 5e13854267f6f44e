package main

import (
	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/emqxacl"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

func emqxFormat() importFormat {
	cmd := &cobra.Command{
		Use:   "emqx FILE",
		Short: "Print an EMQX acl.conf as LoT rules",
		Long: `Import prints the acl.conf of EMQX 4, 5 or 6 as LoT rules that keep its order and
never grant more. The FILE "-" is standard input. Load the rules with the default
reading of a missing ELSE.

The flags give the settings of EMQX that the file does not hold. Without a version,
the rules grant what all the versions do that can load the file, and its
placeholders are taken to have been replaced.

What cannot be carried over exactly is reported on standard error, and is denied
rather than granted. The exit code is 0 if that concerns only odd or missing names,
topics with "$" that the file does not name, and filters wider than their grant;
1 if other requests may be denied too, or the result rests on a guess at the version,
the profile or --no-match; and 2 if the file has errors.`,
		Example: `  aclctl import emqx /etc/emqx/acl.conf > policy.lot
  aclctl import emqx --emqx-version 5.8.6 --no-match allow acl.conf > policy.lot`,
	}
	noMatch := cmd.Flags().String("no-match", "deny", "EMQX's `verdict` when no rule matches: allow or deny")
	version := cmd.Flags().String("emqx-version", "", "the `version` that ran the file, such as 4, 5.8 or 5.8.6")
	profile := cmd.Flags().String("security-profile", "", "the `profile` that EMQX 6.2 or later ran under: legacy or hardened")
	for name, choices := range map[string][]string{"no-match": {"allow", "deny"}, "security-profile": {"legacy", "hardened"}} {
		cobra.CheckErr(cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)))
	}
	return importFormat{cmd: cmd, reads: textfile.EMQXACL, translate: func(files []decide.File) (*imported.Report, error) {
		settings := emqxacl.Settings{AllowUnmatched: *noMatch == "allow", Profile: emqxacl.Profile(*profile), NoMatchUnknown: !cmd.Flags().Changed("no-match")}
		if *noMatch != "allow" && *noMatch != "deny" {
			return nil, usageError(cmd, "--no-match: want allow or deny, not %q", *noMatch)
		}
		if cmd.Flags().Changed("security-profile") && settings.Profile != emqxacl.Legacy && settings.Profile != emqxacl.Hardened {
			return nil, usageError(cmd, "--security-profile: want legacy or hardened, not %q", *profile)
		}
		if cmd.Flags().Changed("emqx-version") {
			var err error
			if settings.Versions, err = emqxacl.ParseVersions(*version); err != nil {
				return nil, usageError(cmd, "--emqx-version: %v", err)
			}
		}
		return emqxacl.Import(files[0].Name, files[0].Data, settings)
	}}
}
