package aclbroker

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/topicacl/topicacl/broker/internal/passwd"
	"github.com/topicacl/topicacl/internal/files/atomicfile"
)

func newPasswdCommand() *cobra.Command {
	var iterations int
	cmd := &cobra.Command{
		Use:   "passwd FILE USER",
		Short: "Set a user's password, read from standard input",
		Args:  cobra.ExactArgs(2),
		ValidArgsFunction: func(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
			if len(args) == 0 {
				return nil, cobra.ShellCompDirectiveDefault
			}
			return nil, cobra.ShellCompDirectiveNoFileComp
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			path, user := args[0], args[1]
			password, err := readPassword(cmd)
			if err != nil {
				return err
			}
			return atomicfile.Update(path, func(old []byte) ([]byte, error) {
				return passwd.Set(path, old, user, password, iterations)
			})
		},
	}
	cmd.Flags().IntVar(&iterations, "iterations", passwd.Iterations, "the `cost` of the hash, paid at each connection")
	return cmd
}

func readPassword(cmd *cobra.Command) (string, error) {
	if in, ok := cmd.InOrStdin().(*os.File); ok && term.IsTerminal(int(in.Fd())) {
		fmt.Fprint(cmd.ErrOrStderr(), "Password: ")
		defer fmt.Fprintln(cmd.ErrOrStderr())
		password, err := term.ReadPassword(int(in.Fd()))
		return string(password), err
	}
	line, err := bufio.NewReader(cmd.InOrStdin()).ReadString('\n')
	if err != nil && !errors.Is(err, io.EOF) {
		return "", err
	}
	return strings.TrimRight(line, "\r\n"), nil
}
