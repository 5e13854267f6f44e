package fleet

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/topicacl/topicacl/fleet/internal/revision"
)

// A cache keeps the revision in force in a file: its head, a line feed and its
// object. The head's digest is the checksum.
//
// A new revision is staged in a second file before it is applied, and renamed
// after. So a process that dies in between starts from the new one, a revision that
// fails to compile never replaces the good one, and a revocation does not wait for
// the disk to sync.
type cache struct{ kept, staged string }

func openCache(dir, name string) (cache, error) {
	if dir == "" {
		return cache{}, errors.New("no cache directory was given")
	}
	dir, err := filepath.Abs(dir)
	if err == nil {
		err = os.MkdirAll(dir, 0o700)
	}
	if err != nil {
		return cache{}, fmt.Errorf("cache directory: %w", err)
	}
	path := filepath.Join(dir, name+".revision")
	return cache{kept: path, staged: path + ".new"}, nil
}

// A held revision is its head and its object.
type held struct {
	revision.Head
	object []byte
}

func readCacheFile(path string) (held, error) {
	f, err := os.Open(path)
	if err != nil {
		return held{}, err
	}
	defer f.Close() //nolint:errcheck // Nothing was written.
	info, err := f.Stat()
	switch {
	case err != nil:
		return held{}, err
	case info.Size() > revision.MaxHeadBytes+1+revision.MaxBytes:
		return held{}, errors.New("it is larger than any revision")
	}
	data := make([]byte, info.Size())
	if _, err := io.ReadFull(f, data); err != nil {
		return held{}, err
	}
	line, object, _ := bytes.Cut(data, []byte{'\n'})
	head, err := revision.ParseHead(line)
	return held{head, object}, err
}

func (c cache) stage(r held) error {
	line, err := r.Marshal()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(c.staged), 0o700); err != nil {
		return err
	}
	// A file that was there would keep its mode, and a link would be followed.
	if err := remove(c.staged); err != nil {
		return err
	}
	f, err := os.OpenFile(c.staged, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(f, io.MultiReader(bytes.NewReader(append(line, '\n')), bytes.NewReader(r.object)))
	return errors.Join(err, f.Close())
}

// keep makes the staged file the kept one, durably.
func (c cache) keep() error {
	if err := flush(c.staged, os.O_WRONLY); err != nil {
		return err
	}
	if err := os.Rename(c.staged, c.kept); err != nil {
		return err
	}
	if runtime.GOOS == "windows" {
		return nil // It cannot sync a directory.
	}
	return flush(filepath.Dir(c.kept), os.O_RDONLY)
}

func flush(path string, flag int) error {
	f, err := os.OpenFile(path, flag, 0)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

func remove(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
