package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/topicacl/topicacl/internal/textfile"
)

var errNotSynced = errors.New("the directory could not be synced")

// replace gives the file that path leads to the contents next, provided that it
// still holds old. At every moment the path names one whole version.
func replace(path string, old, next []byte) error {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	info, err := writable(path)
	if err != nil {
		return err
	}
	dir := filepath.Dir(path)
	temp, err := os.CreateTemp(dir, "."+filepath.Base(path)+".*.tmp")
	if err != nil {
		return err
	}
	keepOwner(temp, info)
	_, err = temp.Write(next)
	if err = errors.Join(err, temp.Chmod(info.Mode().Perm()), temp.Sync(), temp.Close()); err == nil {
		err = swapIn(temp.Name(), path, old, next)
	}
	if _, kept := errors.AsType[keptError](err); !kept {
		_ = os.Remove(temp.Name()) // After a plain rename there is none.
	}
	if err != nil {
		return err
	}
	return syncDir(dir)
}

// writable refuses a file that is not meant to be written, which a rename would
// replace all the same.
func writable(path string) (fs.FileInfo, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || info.Mode()&0o222 == 0 {
		return nil, fmt.Errorf("%s is read-only", path)
	}
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return nil, err
	}
	return info, file.Close()
}

// A keptError says that someone's edit is now in the named temporary file.
type keptError string

func (e keptError) Error() string {
	return "the file was being edited, and one version of it is kept as " + string(e)
}

// swapIn moves temp, which holds next, to path, if that holds old. Between a
// comparison and a rename an edit could be lost, so where the system can exchange
// two files, what was taken out is compared again.
func swapIn(temp, path string, old, next []byte) error {
	if !holds(path, old) {
		return ErrChanged
	}
	return exchangeIn(temp, path, old, next)
}

func exchangeIn(temp, path string, old, next []byte) error {
	if exchange(temp, path) != nil {
		return os.Rename(temp, path)
	}
	if holds(temp, old) {
		return nil
	}
	if exchange(temp, path) != nil || !holds(temp, next) {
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
		return fmt.Errorf("%w: %w", errNotSynced, err)
	}
	return nil
}
