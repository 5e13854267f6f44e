package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var recipeBlocks = regexp.MustCompile("(?s)```lot\n(.*?)```\n\n```cases\n(.*?)```\n")

// aclctl runs a command in this process, and returns all that it prints.
func aclctl(args ...string) (string, error) {
	var screen strings.Builder
	root := newRootCommand()
	root.SetArgs(args)
	root.SetOut(&screen)
	root.SetErr(&screen)
	err := root.Execute()
	return screen.String(), err
}

// TestRecipes holds each policy of docs/recipes.md to the cases that follow it.
func TestRecipes(t *testing.T) {
	page, err := os.ReadFile("../../docs/recipes.md")
	require.NoError(t, err)
	sections := strings.Split(string(page), "\n## ")[1:]
	require.GreaterOrEqual(t, len(sections), 12)
	for _, section := range sections {
		title, _, _ := strings.Cut(section, "\n")
		t.Run(title, func(t *testing.T) {
			blocks := recipeBlocks.FindStringSubmatch(section)
			require.NotNil(t, blocks, "a policy, and then its cases")
			require.Equal(t, 4, strings.Count(section, "```"), "a block would go untested")
			dir := t.TempDir()
			write := func(name, text string) string {
				path := filepath.Join(dir, name)
				require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
				return path
			}
			policy, cases := write("policy.lot", blocks[1]), write("policy.cases", blocks[2])

			// Each prints a line for a rule that no case reaches, or that lint is unsure of.
			out, err := aclctl("test", "--policy", policy, cases)
			assert.NoError(t, err)
			assert.Regexp(t, `\A(.*note: This holds only if the client can connect.*\n)?ok: \d+ cases\n\z`, out)
			for _, args := range [][]string{{"lint", "--strict", policy}, {"fmt", "--check", policy}} {
				out, err = aclctl(args...)
				assert.NoError(t, err)
				assert.Empty(t, out)
			}

			// Every rule matters, and diff can say how.
			rules := strings.Split(blocks[1], "\n\n")
			for i, rule := range rules {
				fewer := write("fewer.lot", strings.Join(slices.Delete(slices.Clone(rules), i, i+1), "\n\n"))
				out, err = aclctl("diff", policy, fewer)
				assert.ErrorIs(t, err, errFinding, rule)
				assert.NotContains(t, out, "cannot tell", rule)
			}
		})
	}
}
