package main

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

const defaultWait = 30 * time.Second

// A waitFlag is --wait, whose value is optional. The flag library finds such a value
// only after "=", and takes that of "--wait 2m" for an argument.
type waitFlag struct {
	limit time.Duration

	flags *pflag.FlagSet
	bare  bool
	next  int // the index of the argument after the flag
}

func (w *waitFlag) register(fs *pflag.FlagSet) {
	w.flags = fs
	fs.VarPF(w, "wait", "", "wait this long for every node, and at least one, to enforce the revision").NoOptDefVal = defaultWait.String()
}

func (w *waitFlag) Type() string { return "duration" }

func (w *waitFlag) String() string {
	if w.limit == 0 {
		return ""
	}
	return w.limit.String()
}

func (w *waitFlag) Set(text string) (err error) {
	w.bare, w.next = text == defaultWait.String(), w.flags.NArg()
	w.limit, err = time.ParseDuration(text)
	return err
}

// claim takes the flag's value out of the arguments, if it is there and names no file.
func (w *waitFlag) claim(args []string) ([]string, error) {
	if !w.bare || w.next == len(args) {
		return args, nil
	}
	arg := args[w.next]
	if _, err := os.Stat(arg); err == nil {
		return args, nil
	}
	if limit, err := time.ParseDuration(arg); err == nil {
		w.limit = limit
		return slices.Delete(args, w.next, w.next+1), nil
	}
	// A number that is the only argument is the revision of a rollback.
	if _, err := strconv.ParseUint(arg, 10, 64); err == nil && len(args) > 1 {
		return nil, fmt.Errorf("--wait %s needs a unit, as in --wait %[1]ss", arg)
	}
	return args, nil
}

// A watchedValue notes the different values that a flag is given.
type watchedValue struct {
	pflag.Value
	given map[string]bool
}

func (v watchedValue) Set(text string) error {
	v.given[text] = true
	return v.Value.Set(text)
}

// refuseRepeats makes it an error to give a flag two values, of which the first would
// be dropped in silence. Set cannot refuse, since its error would quote a password.
func refuseRepeats(root *cobra.Command) {
	watch := func(f *pflag.Flag) {
		if _, list := f.Value.(pflag.SliceValue); !list {
			f.Value = watchedValue{f.Value, make(map[string]bool)}
		}
	}
	root.PersistentFlags().VisitAll(watch)
	for commands := slices.Clone(root.Commands()); len(commands) > 0; commands = append(commands[1:], commands[0].Commands()...) {
		commands[0].LocalFlags().VisitAll(watch)
	}
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) (err error) {
		cmd.Flags().Visit(func(f *pflag.Flag) {
			if v, ok := f.Value.(watchedValue); ok && len(v.given) > 1 {
				err = fmt.Errorf("--%s may be given only once", f.Name)
			}
		})
		return err
	}
}
