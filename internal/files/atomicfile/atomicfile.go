// Package atomicfile replaces a file so that a reader, or a crash, finds all of the
// old content or all of the new.
package atomicfile

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/topicacl/topicacl/internal/files/textfile"
)

var (
	// ErrChanged reports an edit that [Replace] would have overwritten.
	ErrChanged = errors.New("the file has changed on disk since it was read")
	// ErrNotSynced means that the new content is in place, but may not survive a power
	// cut. Not every system can sync a directory.
	ErrNotSynced = errors.New("the directory could not be synced")
)

// Write replaces the file at path, or the one that a link there leads to, and keeps
// its mode and owner. A file that does not exist is created for its owner alone. It
// takes [ErrNotSynced] for success.
func Write(path string, data []byte) error {
	if err := save(path, data, os.Rename); !errors.Is(err, ErrNotSynced) {
		return err
	}
	return nil
}

// Replace is like [Write], provided that the file still holds old. It does report
// [ErrNotSynced].
func Replace(path string, old, data []byte) error {
	return save(path, data, func(temp, target string) error {
		if !holds(target, old) {
			return ErrChanged
		}
		return exchangeIn(temp, target, old, data)
	})
}

// save writes data beside the file that path leads to, and has move put it in place.
func save(path string, data []byte, move func(temp, target string) error) (err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("saving %s: %w", path, err)
		}
	}()
	target, old, err := resolve(path)
	if err != nil {
		return err
	}
	dir := filepath.Dir(target)
	temp, err := os.CreateTemp(dir, ".topicacl-*.tmp")
	if err != nil {
		return err
	}
	if err = errors.Join(fill(temp, data, old), temp.Close()); err == nil {
		err = move(temp.Name(), target)
	}
	if !errors.As(err, new(keptError)) {
		_ = os.Remove(temp.Name()) // After a plain rename there is none.
	}
	if err != nil {
		return err
	}
	return syncDir(dir)
}

// resolve returns the file that path leads to, and its state if it exists. It refuses
// one that is not meant to be written, which a rename would replace all the same.
func resolve(path string) (target string, info fs.FileInfo, err error) {
	switch info, err = os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
		return path, nil, nil
	case err != nil:
		return "", nil, err
	case !info.Mode().IsRegular():
		return "", nil, errors.New("not a regular file")
	case info.Mode().Perm()&0o222 == 0:
		return "", nil, errors.New("the file is read-only")
	}
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return "", nil, err
	}
	target, err = filepath.EvalSymlinks(path)
	return target, info, errors.Join(err, f.Close())
}

func fill(f *os.File, data []byte, old fs.FileInfo) error {
	if old != nil {
		keepOwner(f, old)
		if err := f.Chmod(old.Mode().Perm()); err != nil {
			return err
		}
	}
	if _, err := f.Write(data); err != nil {
		return err
	}
	return f.Sync()
}

// A keptError says that someone's edit is now in the named temporary file.
type keptError string

func (e keptError) Error() string {
	return "the file was being edited, and one version of it is kept as " + string(e)
}

// exchangeIn moves temp, which holds data, to target, which held old a moment ago.
// Between a comparison and a rename an edit could be lost, so where the system can
// exchange two files, what was taken out is compared again.
func exchangeIn(temp, target string, old, data []byte) error {
	if exchange(temp, target) != nil {
		return os.Rename(temp, target)
	}
	if holds(temp, old) {
		return nil
	}
	if exchange(temp, target) != nil || !holds(temp, data) {
		return keptError(temp)
	}
	return ErrChanged
}

func holds(path string, want []byte) bool {
	got, err := textfile.Read(path)
	return err == nil && bytes.Equal(got, want)
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err == nil {
		err = errors.Join(dir.Sync(), dir.Close())
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrNotSynced, err)
	}
	return nil
}
