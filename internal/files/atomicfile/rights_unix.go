//go:build unix

package atomicfile

import (
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// checkWritable does not open the file, which those who watch it would take for a write.
func checkWritable(path string) error { return unix.Access(path, unix.W_OK) }

// keepRights gives f, which is open to its owner alone, the rights of the old file at path.
//
// Only root can keep another's file theirs. If the group cannot be kept either, people
// move between the group and the others, so both get only what both had.
func keepRights(f *os.File, path string, old fs.FileInfo) error {
	stat := old.Sys().(*syscall.Stat_t)
	sameGroup := f.Chown(-1, int(stat.Gid)) == nil
	_ = f.Chown(int(stat.Uid), -1)
	if hasACL, err := keepAttributes(f, path, sameGroup); hasACL || err != nil {
		return err // An ACL sets the mode.
	}
	mode := old.Mode().Perm()
	if !sameGroup {
		both := mode & (mode >> 3) & 0o007
		mode = mode&0o700 | both<<3 | both
	}
	return f.Chmod(mode)
}
