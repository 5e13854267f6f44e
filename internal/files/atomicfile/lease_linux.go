package atomicfile

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// excludeWriters takes a read lease, which makes writers wait until f is closed. The
// kernel refuses one while the file has a writer, but answers only the file's owner and
// a process with CAP_LEASE.
func excludeWriters(f *os.File) (excluded bool, err error) {
	// A writer that comes is announced by a signal. The usual SIGIO would kill a C
	// program that has us as its plugin, whereas SIGURG is ignored.
	if _, err = unix.FcntlInt(f.Fd(), unix.F_SETSIG, int(unix.SIGURG)); err == nil {
		_, err = unix.FcntlInt(f.Fd(), unix.F_SETLEASE, unix.F_RDLCK)
	}
	if errors.Is(err, unix.EAGAIN) && !isRemote(f) {
		return false, ErrBusy
	}
	return err == nil, nil
}

// isRemote reports a file system that also refuses a lease whenever its server has not
// delegated the file.
func isRemote(f *os.File) bool {
	var system unix.Statfs_t
	if unix.Fstatfs(int(f.Fd()), &system) != nil {
		return false
	}
	kind := uint32(system.Type)
	return kind == unix.NFS_SUPER_MAGIC || kind == unix.CIFS_SUPER_MAGIC || kind == unix.SMB2_SUPER_MAGIC
}
