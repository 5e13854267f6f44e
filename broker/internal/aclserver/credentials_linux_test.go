package aclserver

import (
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/daemon"
)

// To wait for its writer would end all reloads.
func TestFIFOAmongTheCredentials(t *testing.T) {
	fifo, plain := filepath.Join(t.TempDir(), "fifo"), writeFile(t, "secret")
	require.NoError(t, syscall.Mkfifo(fifo, 0o600))
	for _, files := range []credentialFiles{
		{token: fifo}, {TLSFiles: daemon.TLSFiles{Cert: fifo, Key: plain}}, {TLSFiles: daemon.TLSFiles{Cert: plain, Key: fifo}},
	} {
		_, err := files.load()
		assert.ErrorContains(t, err, fifo+": not a regular file")
	}
}
