package rootcmd

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/program"
)

func run(args ...string) (string, error) {
	nothing := func(*cobra.Command, []string) {}
	root := &cobra.Command{Use: "tool", Short: "Do things", Long: ".so a\\b\n'c\n.d", Run: nothing}
	Setup(root)
	sub := &cobra.Command{Use: "check TOPIC", Short: "Check one", Example: "  tool check 'a/#'", Run: nothing}
	sub.Flags().String("policy", "", "read `FILE`")
	root.AddCommand(sub, &cobra.Command{Use: "secret", Hidden: true, Run: nothing})

	var out strings.Builder
	root.SetOut(&out)
	root.SetErr(&out)
	root.SetArgs(args)
	err := root.Execute()
	return out.String(), err
}

func TestVersion(t *testing.T) {
	out, err := run("--version")
	require.NoError(t, err)
	assert.Equal(t, "tool version "+program.Version()+"\n", out)

	// Success of a subcommand can mean "allowed".
	for _, args := range [][]string{{"check", "--version"}, {"--version", "check"}, {"check", "--man"}} {
		_, err = run(args...)
		assert.ErrorContains(t, err, "unknown flag", args)
	}
}

func TestMan(t *testing.T) {
	page, err := run("--help", "--man")
	require.NoError(t, err)
	for _, want := range []string{
		".SH NAME\ntool \\- Do things\n",
		".nf\n\\&.so a\\eb\n\\(aqc\n\\&.d\n.fi\n",
		".SH TOOL CHECK\n",
		`\-\-policy FILE`,
		`tool check \(aqa/#\(aq`,
	} {
		assert.Contains(t, page, want)
	}
	assert.NotContains(t, page, "secret")

	help, err := run("--help")
	require.NoError(t, err)
	assert.Contains(t, help, "Available Commands:")
	assert.NotContains(t, help, "--man")
}
