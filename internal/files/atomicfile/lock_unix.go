//go:build unix

package atomicfile

import (
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// lock waits for its turn at a directory. A lock on the file would not do: that may not
// exist yet, and is another file after each save.
func lock(dir string) (unlock func(), err error) {
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	unlock = func() { _ = f.Close() }
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX); err != nil {
		unlock()
		return nil, &fs.PathError{Op: "lock", Path: dir, Err: err}
	}
	return unlock, nil
}
