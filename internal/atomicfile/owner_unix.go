//go:build unix

package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// keepOwner matters when root rewrites a file that only the broker's account may
// read. Others cannot give a file away, and keep its group if they are in it.
func keepOwner(f *os.File, old fs.FileInfo) error {
	stat, ok := old.Sys().(*syscall.Stat_t)
	if !ok {
		return nil
	}
	for _, uid := range []int{int(stat.Uid), -1} {
		if err := f.Chown(uid, int(stat.Gid)); !errors.Is(err, fs.ErrPermission) {
			return err
		}
	}
	return nil
}
