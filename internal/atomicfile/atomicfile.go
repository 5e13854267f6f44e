// Package atomicfile replaces a file so that a reader, or a crash, finds all of the
// old content or all of the new.
package atomicfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Write replaces the file at path, or the one that a link there leads to, and keeps
// its mode and owner. A file that does not exist is created for its owner alone.
func Write(path string, data []byte) error {
	if err := write(path, data); err != nil {
		return fmt.Errorf("saving %s: %w", path, err)
	}
	return nil
}

func write(path string, data []byte) error {
	old, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		old = nil
	case err != nil:
		return err
	case !old.Mode().IsRegular():
		return errors.New("not a regular file")
	case old.Mode().Perm()&0o222 == 0:
		return errors.New("the file is read-only")
	default:
		if path, err = filepath.EvalSymlinks(path); err != nil {
			return err
		}
	}
	dir := filepath.Dir(path)
	tmp, err := os.CreateTemp(dir, ".topicacl-*.tmp")
	if err != nil {
		return err
	}
	if err = errors.Join(fill(tmp, data, old), tmp.Close()); err == nil {
		err = os.Rename(tmp.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(tmp.Name()))
	}
	// The new content is in place, so to report a failure now would mislead; and not
	// every system can sync a directory.
	if d, err := os.Open(dir); err == nil {
		_, _ = d.Sync(), d.Close()
	}
	return nil
}

func fill(f *os.File, data []byte, old fs.FileInfo) error {
	if old != nil {
		if err := errors.Join(keepOwner(f, old), f.Chmod(old.Mode().Perm())); err != nil {
			return err
		}
	}
	if _, err := f.Write(data); err != nil {
		return err
	}
	return f.Sync()
}
