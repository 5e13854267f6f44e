package rootcmd

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
)

// writeMan writes one page for root and all its subcommands. Help is plain text laid
// out for a terminal, so it is kept line for line: cobra's doc package would read it as
// Markdown, and lose the columns and the "#" and "*" of topics.
func writeMan(w io.Writer, root *cobra.Command) {
	fmt.Fprintf(w, ".TH %s 1 \"\" \"topicacl %s\"\n", strings.ToUpper(root.Name()), root.Version)
	fmt.Fprintf(w, ".SH NAME\n%s \\- %s\n", root.Name(), roff(root.Short))
	writeCommand(w, root)
}

func writeCommand(w io.Writer, cmd *cobra.Command) {
	heading := ".SH"
	if cmd.HasParent() {
		heading = ".SS"
		fmt.Fprintf(w, ".SH %s\n", strings.ToUpper(cmd.CommandPath()))
	}
	for _, part := range []struct{ title, text string }{
		{"SYNOPSIS", cmd.UseLine()},
		{"DESCRIPTION", cmp.Or(cmd.Long, cmd.Short)},
		{"OPTIONS", cmd.LocalFlags().FlagUsagesWrapped(72)},
		{"EXAMPLES", cmd.Example},
	} {
		if part.text != "" {
			fmt.Fprintf(w, "%s %s\n.nf\n%s\n.fi\n", heading, part.title, roff(part.text))
		}
	}
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			writeCommand(w, sub)
		}
	}
}

var escaper = strings.NewReplacer(
	`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "^", `\(ha`, "~", `\(ti`, "\n.", "\n\\&.",
)

// roff returns text so that none of it is taken for a request or an escape, and an
// example can be copied from the page.
func roff(text string) string {
	return escaper.Replace("\n" + strings.TrimRight(text, "\n"))[1:]
}
