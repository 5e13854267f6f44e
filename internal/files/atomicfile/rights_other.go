//go:build !unix

package atomicfile

import (
	"io/fs"
	"os"
)

func checkWritable(path string) error {
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return f.Close()
}

func keepRights(f *os.File, _ string, old fs.FileInfo) error { return f.Chmod(old.Mode().Perm()) }
