package main

import (
	"bufio"
	"io"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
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
