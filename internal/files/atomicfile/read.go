package atomicfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"

	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
)

// ErrBusy reports a file that may be only half written.
var ErrBusy = errors.New("a program still has the file open for writing")

var errNotRegular = errors.New("not a regular file; give a file on disk, not a pipe, a device or a directory")

// Read returns the bytes of a regular file, or [ErrBusy] if a writer has it open. If the
// system does not tell this process about writers, certain is false.
func Read(path string) (data []byte, certain bool, err error) {
	// Without the flag, opening a FIFO waits for its writer.
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if errors.Is(err, syscall.EWOULDBLOCK) { // A file server has lent it to a writer.
		return nil, false, fmt.Errorf("%s: %w", path, ErrBusy)
	} else if err != nil {
		return nil, false, err
	}
	defer f.Close() //nolint:errcheck // Nothing was written.
	if certain, err = excludeWriters(f); err != nil {
		return nil, false, fmt.Errorf("%s: %w", path, err)
	}
	info, err := f.Stat()
	switch {
	case err != nil:
		return nil, false, err
	case !info.Mode().IsRegular():
		return nil, false, fmt.Errorf("%s: %w", path, errNotRegular)
	case info.Size() > limit.SourceBytes:
		return nil, false, fmt.Errorf("%s: %w", path, textfile.ErrTooLarge)
	}
	buffer := bytes.NewBuffer(make([]byte, 0, info.Size()+bytes.MinRead))
	// One byte past the limit is for the decoder to refuse.
	_, err = buffer.ReadFrom(io.LimitReader(f, limit.SourceBytes+1))
	return buffer.Bytes(), certain, err
}
