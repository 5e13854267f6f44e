package main

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/limit"
)

// A program that waits for each answer hangs if answers stay in a buffer, even when
// it has sent the start of its next request.
func TestBatchAnswersBeforeItWaits(t *testing.T) {
	stdin, requests := io.Pipe()
	replies, stdout := io.Pipe()
	root := newRootCommand()
	root.SetArgs([]string{"check", "--policy", "../../examples/policy.lot", "--batch"})
	root.SetIn(stdin)
	root.SetOut(stdout)
	done := make(chan error)
	go func() {
		err := root.Execute()
		stdin.CloseWithError(err)
		done <- err
	}()

	answers := bufio.NewScanner(replies)
	for _, step := range []struct{ send, want string }{
		{`{"op":"publish","topic":"x"}` + "\n" + `{"op":`, `{"allowed":false,"reason":"default","rule":""}`},
		{`"receive","topic":"+"}` + "\n", `{"allowed":false,"reason":"invalid","rule":""}`},
	} {
		_, err := io.WriteString(requests, step.send)
		require.NoError(t, err)
		require.True(t, answers.Scan())
		assert.Equal(t, step.want, answers.Text())
	}
	require.NoError(t, requests.Close())
	assert.NoError(t, <-done)
}

func TestFilterRefusedAtTheWorkLimit(t *testing.T) {
	const length = 500
	text := []byte("DEFINE RULE Read WITH PRIORITY 1 FOR Subscribe TO TOPIC \"a/#\" ALLOW\n")
	for i := range limit.SubscribeWork/length + 10 {
		text = fmt.Appendf(text, "DEFINE RULE R%d WITH PRIORITY 1 FOR SubscribeFilter TO TOPIC \"a/%[1]d\" IF %sUSER HAS T THEN DENY\n",
			i, strings.Repeat("FILTER HAS WILDCARD AND ", length))
	}
	policy := filepath.Join(t.TempDir(), "policy.lot")
	require.NoError(t, os.WriteFile(policy, text, 0o600))
	for _, c := range []struct{ command, filter, want string }{
		{"check", "a/#", "deny (the filter takes SubscribeFilter more than its limit of work to judge)\n"},
		{"explain", "a/#", "deny (the filter takes SubscribeFilter more than its limit of work to judge)\n"},
		{"check", "b/#", "deny (no rule gives a verdict)\n"},
	} {
		out, err := aclctl(c.command, "--policy", policy, "subscribe", c.filter)
		require.ErrorIs(t, err, errFinding)
		assert.Contains(t, out, c.want)
	}
}

func TestOnlyTheFirstFailuresAreExplained(t *testing.T) {
	cases := filepath.Join(t.TempDir(), "policy.cases")
	require.NoError(t, os.WriteFile(cases, []byte(strings.Repeat("allow publish nowhere user=ana\n", 3000)), 0o600))
	out, err := aclctl("test", "--policy", "../../examples/policy.lot", cases)
	require.ErrorIs(t, err, errFinding)
	assert.Equal(t, 3000, strings.Count(out, "want allow, got deny"))
	assert.InDelta(t, 1000, strings.Count(out, "so the default is deny"), 50)
}
