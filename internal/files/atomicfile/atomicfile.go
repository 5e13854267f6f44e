// Package atomicfile reads and replaces files whole: a reader, or a crash, finds all of
// the old content or all of the new.
package atomicfile

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

var (
	// ErrChanged reports an edit that [Replace] would have overwritten.
	ErrChanged = errors.New("the file has changed on disk since it was read")
	// ErrNotSynced means that the new content is in place, but may not survive a power
	// cut. Not every system can sync a directory.
	ErrNotSynced = errors.New("the directory could not be synced")
)

// Replace replaces the file at path, or the one that a link there leads to, provided
// that it still holds old and that [Read] finds no writer. The file keeps its rights, as
// far as this process may give them, and is never more open than it was.
func Replace(path string, old, data []byte) error {
	return save(path, data, func(temp, target string) error {
		if err := expect(target, old); err != nil {
			return err
		}
		return exchangeIn(temp, target, old, data)
	})
}

// Update replaces a file with what change makes of it, in turn with other processes that
// update it. A file that does not exist is created for its owner alone. It takes
// [ErrNotSynced] for success.
func Update(path string, change func(old []byte) ([]byte, error)) error {
	target, _, err := resolve(path)
	if err != nil {
		return fmt.Errorf("saving %s: %w", path, err)
	}
	unlock, err := lock(filepath.Dir(target))
	if err != nil {
		return fmt.Errorf("saving %s: %w", path, err)
	}
	defer unlock()
	old, _, err := Read(path)
	missing := errors.Is(err, fs.ErrNotExist)
	if err != nil && !missing {
		return err
	}
	data, err := change(old)
	if err != nil {
		return err
	}
	if missing {
		err = save(path, data, os.Rename)
	} else {
		err = Replace(path, old, data)
	}
	if errors.Is(err, ErrNotSynced) {
		return nil
	}
	return err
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
	if err = errors.Join(fill(temp, data, target, old), temp.Close()); err == nil {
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
		return "", nil, errNotRegular
	case info.Mode().Perm()&0o222 == 0:
		return "", nil, errors.New("the file is read-only")
	}
	if err := checkWritable(path); err != nil {
		return "", nil, err
	}
	target, err = filepath.EvalSymlinks(path)
	return target, info, err
}

func fill(f *os.File, data []byte, target string, old fs.FileInfo) error {
	if old != nil {
		if err := keepRights(f, target, old); err != nil {
			return fmt.Errorf("cannot keep the file's rights: %w", err)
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
	err := expect(temp, old)
	if err != nil && (exchange(temp, target) != nil || expect(temp, data) != nil) {
		return keptError(temp)
	}
	return err
}

// expect returns [ErrBusy] or [ErrChanged] unless the file holds want.
func expect(path string, want []byte) error {
	switch got, _, err := Read(path); {
	case errors.Is(err, ErrBusy):
		return ErrBusy
	case err != nil || !bytes.Equal(got, want):
		return ErrChanged
	}
	return nil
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
