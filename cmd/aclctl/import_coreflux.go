package main

import (
	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/coreflux"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

func corefluxFormat() importFormat {
	cmd := &cobra.Command{
		Use:   "coreflux [flags] FILE...",
		Short: "Print a Coreflux broker's rules as a policy that means the same here",
		Long: `Import prints the .lot and .lotnb files of one Coreflux broker as one policy. It
writes out what that broker adds by itself: the rules that allow everyone to connect,
publish and subscribe, and each missing ELSE. Comments are kept, and entities other
than rules are left out. Load the result with the default reading of a missing ELSE.

Each difference that remains is reported on standard error. The exit code is 1 if
some rule may give less than its clients had, and 2 if the files have errors, such
as a rule that Coreflux would refuse or that needs that broker's state.`,
		Example: "  aclctl import coreflux rules.lot plant.lotnb > policy.lot",
	}
	var opts coreflux.Options
	cmd.Flags().BoolVar(&opts.Before214, "before-2.14", false, "the broker was older: a missing ELSE falls through, and no priority or scope is reserved")
	return importFormat{cmd: cmd, reads: textfile.Policy, several: true, translate: func(files []decide.File) (*imported.Report, error) {
		return coreflux.Import(files, opts)
	}}
}
