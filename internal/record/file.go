package record

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"

	"github.com/topicacl/topicacl/internal/program/request"
)

// A file holds whole lines, and no more than limit bytes of them.
type file struct {
	path   string
	limit  int64
	out    *os.File    // or nil
	info   os.FileInfo // of out
	size   int64
	wasCut bool // It was found to end in part of a line.
}

func isFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

func (f *file) open() (err error) {
	// Reading too keeps a pipe from waiting for its other end.
	if f.out, err = os.OpenFile(f.path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600); err != nil {
		return err
	}
	if f.info, err = f.out.Stat(); err == nil && f.info.Mode().IsRegular() {
		err = f.adopt()
	}
	if err != nil {
		f.close()
	}
	return err
}

// adopt makes a file that may have been there before private, and its last line whole.
func (f *file) adopt() error {
	f.size = f.info.Size()
	piece := make([]byte, 64<<10)
	start := piece[:min(f.size, int64(len(request.LineStart)))]
	if _, err := f.out.ReadAt(start, 0); err != nil {
		return err
	}
	if string(start) != request.LineStart[:len(start)] {
		return fmt.Errorf("%s holds something other than a record; name another file", f.path)
	}
	if f.info.Mode().Perm()&0o077 != 0 {
		if err := f.out.Chmod(0o600); err != nil {
			return err
		}
	}
	for end := -1; end < 0 && f.size > 0; {
		from := max(f.size-int64(len(piece)), 0)
		n, err := f.out.ReadAt(piece[:f.size-from], from)
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		end = bytes.LastIndexByte(piece[:n], '\n')
		f.size = from + int64(end) + 1
	}
	if f.wasCut = f.size < f.info.Size(); f.wasCut {
		return os.Truncate(f.path, f.size)
	}
	return nil
}

func (f *file) close() {
	if f.out != nil {
		_ = f.out.Close() // Every write has been checked.
		f.out = nil
	}
}

// wasRotated reports whether the file has been moved, removed or emptied, and then lets go of it.
func (f *file) wasRotated() bool {
	if f.out == nil || !f.info.Mode().IsRegular() {
		return false
	}
	if now, err := os.Stat(f.path); err == nil && os.SameFile(now, f.info) && now.Size() >= f.size {
		f.size = now.Size() // Another listener's plugin may write to it too.
		return false
	}
	f.close()
	return true
}

// append returns how many bytes of whole lines it has written.
func (f *file) append(lines []byte) (int, error) {
	if f.out != nil && f.size > 0 && f.size+int64(len(lines)) > f.limit {
		f.close()
		if err := os.Rename(f.path, f.path+".1"); err != nil {
			return 0, err
		}
	}
	if f.out == nil {
		if err := f.open(); err != nil {
			return 0, err
		}
		return f.append(lines)
	}
	n, err := f.out.Write(lines)
	whole := bytes.LastIndexByte(lines[:n], '\n') + 1
	if f.info.Mode().IsRegular() {
		if f.size += int64(whole); whole < n {
			f.close()
			err = errors.Join(err, f.open()) // which removes the part of a line
		}
	}
	return whole, err
}
