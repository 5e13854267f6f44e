//go:build unix

package atomicfile_test

import (
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/files/atomicfile"
)

func write(path string, data []byte) error {
	return atomicfile.Update(path, func([]byte) ([]byte, error) { return data, nil })
}

func TestUpdate(t *testing.T) {
	dir := t.TempDir()
	file, link := filepath.Join(dir, "file"), filepath.Join(dir, "link")
	require.NoError(t, write(file, []byte("old")))
	require.NoError(t, os.Chmod(file, 0o640))
	require.NoError(t, os.Symlink("file", link))
	reader, err := os.Open(file)
	require.NoError(t, err)

	require.NoError(t, write(link, []byte("new")))

	seen, err := io.ReadAll(reader)
	require.NoError(t, err)
	require.NoError(t, reader.Close())
	assert.Equal(t, "old", string(seen), "a reader that had begun")
	saved, err := os.ReadFile(file)
	require.NoError(t, err)
	assert.Equal(t, "new", string(saved))
	info, err := os.Stat(file)
	require.NoError(t, err)
	assert.Equal(t, os.FileMode(0o640), info.Mode())
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Len(t, entries, 2)
}

func TestUpdateRefuses(t *testing.T) {
	dir := t.TempDir()
	locked := filepath.Join(dir, "locked")
	require.NoError(t, os.WriteFile(locked, nil, 0o444))
	assert.ErrorContains(t, write(locked, nil), "read-only")
	assert.ErrorContains(t, write(dir, nil), "not a regular file")
	assert.ErrorIs(t, write(filepath.Join(dir, "a", "b"), nil), os.ErrNotExist)
}

func TestReplace(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "file")
	assert.ErrorIs(t, atomicfile.Replace(file, nil, []byte("ours")), atomicfile.ErrChanged, "a file that has gone")
	require.NoError(t, os.WriteFile(file, []byte("old"), 0o600))
	require.NoError(t, atomicfile.Replace(file, []byte("old"), []byte("theirs")))
	assert.ErrorIs(t, atomicfile.Replace(file, []byte("old"), []byte("ours")), atomicfile.ErrChanged)

	saved, err := os.ReadFile(file)
	require.NoError(t, err)
	assert.Equal(t, "theirs", string(saved))
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Len(t, entries, 1)
}
