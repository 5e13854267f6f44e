package record

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// A pipe that no one reads is a disk that does not answer.
func TestSlowDisk(t *testing.T) {
	path, long := filepath.Join(t.TempDir(), "pipe"), strings.Repeat("x", 60_000)
	require.NoError(t, syscall.Mkfifo(path, 0o600))
	r := start(t, path, fileBytes)
	for i := range 600 {
		r.publish(fmt.Sprint(i), "c", long)
	}
	require.Positive(t, r.Dropped())

	pipe, err := os.Open(path)
	require.NoError(t, err)
	defer pipe.Close() //nolint:errcheck // It is only read.
	go r.Close()
	told := false
	for lines := bufio.NewScanner(pipe); lines.Scan(); {
		told = told || strings.Contains(lines.Text(), `"dropped":`)
	}
	require.True(t, told)
}
