package main

import (
	"bufio"
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestProgressIsShownAndWiped(t *testing.T) {
	screen, out := io.Pipe()
	p := &progress{stop: make(chan struct{}), gone: make(chan struct{})}
	p.tell(6, 9)
	go p.show(out, "aclctl who", time.Millisecond)
	lines := bufio.NewReader(screen)
	first, err := lines.ReadString('9')
	require.NoError(t, err)
	assert.Regexp(t, `^\raclctl who: at work for \d+ s, 7 of 9$`, first)
	go func() {
		p.end()
		out.CloseWithError(nil)
	}()
	rest, err := io.ReadAll(lines)
	require.NoError(t, err)
	assert.Regexp(t, `\r +\r$`, string(rest))
}
