package atomicfile_test

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/topicacl/topicacl/internal/files/atomicfile"
)

const (
	access, inherited = "system.posix_acl_access", "system.posix_acl_default"
	stranger          = 4242
)

// acl returns an ACL in which the owner and the stranger may read and write.
func acl(group, others uint16) []byte {
	data := []byte{2, 0, 0, 0}
	for _, entry := range [][2]uint16{{0x01, 6}, {0x02, 6}, {0x04, group}, {0x10, 6}, {0x20, others}} {
		id := ^uint32(0)
		if entry[0] == 0x02 {
			id = stranger
		}
		data = binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint16(data, entry[0]), entry[1])
		data = binary.LittleEndian.AppendUint32(data, id)
	}
	return data
}

func newFile(t *testing.T, mode os.FileMode) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte("old"), 0o600))
	require.NoError(t, os.Chmod(path, mode))
	return path
}

func replace(path string) error { return atomicfile.Replace(path, []byte("old"), []byte("new")) }

func setAttribute(t *testing.T, path, name string, value []byte) {
	t.Helper()
	if err := unix.Setxattr(path, name, value, 0); err != nil {
		t.Skipf("the file system does not take %s: %v", name, err)
	}
}

func attribute(path, name string) []byte {
	value := make([]byte, 1000)
	n, err := unix.Getxattr(path, name, value)
	if err != nil {
		return nil
	}
	return value[:n]
}

func modeOf(t *testing.T, path string) os.FileMode {
	t.Helper()
	info, err := os.Stat(path)
	require.NoError(t, err)
	return info.Mode()
}

func TestReplaceKeepsACLAndAttributes(t *testing.T) {
	path := newFile(t, 0o640)
	setAttribute(t, path, access, acl(4, 0))
	setAttribute(t, path, "user.origin", []byte("ansible"))
	require.NoError(t, replace(path))
	assert.Equal(t, acl(4, 0), attribute(path, access))
	assert.Equal(t, "ansible", string(attribute(path, "user.origin")))
}

func TestReplaceInheritsNoACL(t *testing.T) {
	path := newFile(t, 0o640)
	setAttribute(t, filepath.Dir(path), inherited, acl(4, 4))
	require.NoError(t, replace(path))
	assert.Empty(t, attribute(path, access))
	assert.Equal(t, os.FileMode(0o640), modeOf(t, path))
}

// replaceAsStranger replaces a file whose group the user is not in.
func replaceAsStranger(t *testing.T, path string) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("only root can be another user")
	}
	require.NoError(t, os.Chown(path, -1, stranger+1))
	require.NoError(t, os.Chmod(filepath.Dir(filepath.Dir(path)), 0o755))
	require.NoError(t, os.Chown(filepath.Dir(path), stranger, -1))
	result := make(chan error)
	go func() {
		runtime.LockOSThread() // The thread ends with the goroutine, and its user with it.
		if _, _, errno := unix.RawSyscall(unix.SYS_SETRESUID, stranger, stranger, stranger); errno != 0 {
			result <- errno
		} else {
			result <- replace(path)
		}
	}()
	require.NoError(t, <-result)
}

func TestAnotherGroupGainsNothing(t *testing.T) {
	for before, after := range map[os.FileMode]os.FileMode{0o644: 0o644, 0o664: 0o644, 0o640: 0o600, 0o604: 0o600} {
		path := newFile(t, before)
		if os.Geteuid() == 0 {
			require.NoError(t, os.Chown(path, stranger, -1))
		}
		replaceAsStranger(t, path)
		assert.Equal(t, after, modeOf(t, path), "from %v", before)
	}
	for before, after := range map[[2]uint16]uint16{{6, 4}: 4, {4, 0}: 0, {0, 4}: 0} {
		path := newFile(t, 0o600)
		setAttribute(t, path, access, acl(before[0], before[1]))
		replaceAsStranger(t, path)
		assert.Equal(t, acl(after, after), attribute(path, access), "from %v", before)
	}
}

func TestReplaceLeavesAFileToItsWriter(t *testing.T) {
	path := newFile(t, 0o600)
	writer, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	require.NoError(t, err)
	assert.ErrorIs(t, replace(path), atomicfile.ErrBusy)
	require.NoError(t, writer.Close())
	assert.NoError(t, replace(path))
}
