//go:build unix

package watch

import "golang.org/x/sys/unix"

// A stamp differs after any change to a file. Its time is that of the last change of
// status, which covers rights too, and which a copying program cannot set back.
type stamp struct {
	device, inode uint64
	size          int64
	changed       unix.Timespec
}

// stampOf returns the zero stamp for a file that is out of reach.
func stampOf(path string) stamp {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return stamp{}
	}
	return stamp{uint64(stat.Dev), stat.Ino, stat.Size, stat.Ctim} //nolint:unconvert // Dev's type varies with the system.
}
