package topic

import (
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/engine/arena"
)

// A read outside the string would land on a protected page and crash the test.
func TestScanReadsOnlyTheString(t *testing.T) {
	size := os.Getpagesize()
	pages, err := syscall.Mmap(-1, 0, 3*size, syscall.PROT_NONE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	require.NoError(t, err)
	defer func() { require.NoError(t, syscall.Munmap(pages)) }()
	page := pages[size : 2*size]
	require.NoError(t, syscall.Mprotect(page, syscall.PROT_READ|syscall.PROT_WRITE))
	for i := range page {
		page[i] = "abc/"[i%4]
	}
	for n := range 300 {
		checkScans(t, arena.String(page[:n]))
		checkScans(t, arena.String(page[size-n:]))
	}
}
