package fleet

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"

	"github.com/topicacl/topicacl/fleet/internal/revision"
)

// A cache keeps the revision in force in a file, as [revision.Chain.WriteTo] writes it. Single
// changes are added to its end before they are applied.
//
// A push is staged in a second file before it is applied, and renamed
// after. So a process that dies in between starts from the new one, a revision that
// fails to compile never replaces the good one, and a revocation does not wait for
// the disk to sync.
type cache struct {
	kept, staged string
	whole, added int64 // bytes written at once, and since
}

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

func readCacheFile(path string) (revision.Chain, error) {
	f, err := open(path, os.O_RDONLY)
	if err != nil {
		return revision.Chain{}, err
	}
	defer f.Close() //nolint:errcheck // Nothing was written.
	info, err := f.Stat()
	switch {
	case err != nil:
		return revision.Chain{}, err
	case info.Size() > 2*revision.MaxBytes-1:
		return revision.Chain{}, errors.New("it is larger than any revision")
	}
	data := make([]byte, info.Size())
	if _, err := io.ReadFull(f, data); err != nil {
		return revision.Chain{}, err
	}
	return revision.ParseChain(data)
}

// add appends steps to the kept file. A crash in the middle leaves part of a line, which was never in force.
func (c *cache) add(steps []revision.Step) (undo func() error, err error) {
	undo = func() error { return err }
	// A start would prefer a staged file that has been left behind.
	if err = remove(c.staged); err != nil {
		return undo, err
	}
	f, err := open(c.kept, os.O_WRONLY)
	if err != nil {
		return undo, err
	}
	end, err := f.Seek(0, io.SeekEnd)
	if err == nil && end != c.whole+c.added {
		err = errors.New("the file has been changed by something else")
	}
	if err == nil {
		var n int64
		n, err = revision.WriteSteps(f, steps)
		c.added += n
		undo = func() error {
			c.added -= n
			return os.Truncate(c.kept, end)
		}
	}
	return undo, errors.Join(err, f.Close())
}

// sync makes what has been added durable.
func (c *cache) sync() error { return flush(c.kept, os.O_WRONLY) }

// bloated reports whether so much has been added that the file should be written anew.
func (c *cache) bloated() bool { return c.added > c.whole+64<<10 }

func (c *cache) stage(r revision.Chain) error {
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
	_, err = r.WriteTo(f)
	return errors.Join(err, f.Close())
}

// keep makes the staged file the kept one, durably.
func (c *cache) keep() error {
	if err := flush(c.staged, os.O_WRONLY); err != nil {
		return err
	}
	if err := os.Rename(c.staged, c.kept); err != nil {
		return err
	}
	if err := c.measure(); err != nil {
		return err
	}
	if runtime.GOOS == "windows" {
		return nil // It cannot sync a directory.
	}
	return flush(filepath.Dir(c.kept), os.O_RDONLY)
}

// measure takes the kept file to have been written at once.
func (c *cache) measure() error {
	info, err := os.Stat(c.kept)
	if err == nil {
		c.whole, c.added = info.Size(), 0
	}
	return err
}

// open does not wait for the other end of a pipe, which then has no size and cannot be added to.
func open(path string, flag int) (*os.File, error) {
	return os.OpenFile(path, flag|syscall.O_NONBLOCK, 0)
}

func flush(path string, flag int) error {
	f, err := open(path, flag)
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
