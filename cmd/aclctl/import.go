package main

import (
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// An importFormat is a subcommand of import.
type importFormat struct {
	cmd       *cobra.Command // with the help and the flags of the format
	reads     textfile.Kind
	several   bool // it takes more than one file
	translate func(files []decide.File) (*imported.Report, error)
}

func newImportCommand() *cobra.Command {
	formats := []importFormat{
		corefluxFormat(),
		mosquittoFormat(),
		emqxFormat(),
	}
	cmd := &cobra.Command{
		Use:   "import FORMAT FILE...",
		Short: "Print another broker's access rules as LoT rules",
		Long: `Import prints another broker's access rules as one policy, and warns on standard
error of what it cannot carry over exactly. The FILE "-" is standard input.

It exits 0 when the files were imported, 1 if ordinary clients may get more or less
than they did, and 2 if the files have errors. Each format has its own help.`,
		Example: "  aclctl import mosquitto /etc/mosquitto/acl > policy.lot",
	}
	asJSON := cmd.PersistentFlags().Bool("json", false, `print {"policy": ..., "warnings": [{"line": ..., "message": ..., "kind": ...}]}`)
	var names []string
	for _, f := range formats {
		f.cmd.ValidArgsFunction = completeFile
		f.cmd.RunE = func(cmd *cobra.Command, paths []string) error { return f.run(cmd, paths, *asJSON) }
		cmd.AddCommand(f.cmd)
		names = append(names, f.cmd.Name())
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 || !slices.Contains(names, args[0]) {
			return usageError(cmd, "want a format (%s) and a file, as in: import mosquitto FILE", strings.Join(names, ", "))
		}
		return formats[slices.Index(names, args[0])].run(cmd, args[1:], *asJSON) // cobra finds no subcommand after "--"
	}
	return cmd
}

func (f importFormat) run(cmd *cobra.Command, paths []string, asJSON bool) error {
	switch {
	case len(paths) == 0:
		return usageError(f.cmd, "name a file, as in: import %s FILE", f.cmd.Name())
	case len(paths) > 1 && !f.several:
		return usageError(f.cmd, "want one file, but got %d", len(paths))
	}
	files := make([]decide.File, len(paths))
	for i, path := range paths {
		data, err := readInput(cmd, path)
		if err != nil {
			return err
		}
		files[i] = decide.File{Name: path, Data: data}
	}
	working := showProgress(cmd)
	result, err := f.translate(files)
	working.end()
	if err != nil {
		return f.blameKind(files, err)
	}
	if asJSON {
		err = f.printJSON(cmd, result)
	} else {
		for _, w := range result.Warnings {
			printWarnings(cmd, w.At)
		}
		_, err = cmd.OutOrStdout().Write(result.Policy)
	}
	if err == nil && result.Differs() {
		return errFinding
	}
	return err
}

// blameKind returns one error for a file of another kind, or else err.
func (f importFormat) blameKind(files []decide.File, err error) error {
	if faults := dsl.ErrorList(nil); errors.As(err, &faults) {
		for _, file := range files {
			text, _, _ := textfile.Decode(file.Data)
			if kind := textfile.KindOf(text); kind != "" && kind != f.reads && !textfile.IsNotebook(file.Name) {
				return &dsl.Error{Position: dsl.Position{File: file.Name, Line: 1, Column: 1}, Msg: "the file is " + string(kind)}
			}
		}
	}
	return err
}

func (f importFormat) printJSON(cmd *cobra.Command, result *imported.Report) error {
	type warning struct {
		File    string        `json:"file,omitempty"`
		Cell    int           `json:"cell,omitempty"`
		Line    int           `json:"line"`
		Message string        `json:"message"`
		Kind    imported.Kind `json:"kind"`
	}
	warnings := make([]warning, len(result.Warnings))
	for i, w := range result.Warnings {
		warnings[i] = warning{Cell: w.At.Cell, Line: w.At.Line, Message: w.At.Msg, Kind: w.Kind}
		if f.several {
			warnings[i].File = w.At.File
		}
	}
	return newJSONEncoder(cmd.OutOrStdout()).Encode(struct {
		Policy   string    `json:"policy"`
		Warnings []warning `json:"warnings"`
	}{string(result.Policy), warnings})
}
