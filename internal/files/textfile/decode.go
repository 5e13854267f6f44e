// Package textfile reads text files as people save them, and shows places in
// them.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"
	"unsafe"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/topicacl/topicacl/internal/limit"
)

// BOM is the byte-order mark.
const BOM = "\ufeff"

// ErrTooLarge reports a file of more than [limit.SourceBytes].
var ErrTooLarge = fmt.Errorf("the file is larger than the limit of %d MiB", limit.SourceBytes>>20)

// An Error is a fault at a byte offset of decoded text.
type Error struct {
	Offset int
	Msg    string
}

func (e *Error) Error() string { return e.Msg }

// Errorf returns an Error at offset.
func Errorf(offset int, format string, args ...any) *Error {
	return &Error{Offset: offset, Msg: fmt.Sprintf(format, args...)}
}

// Read returns the bytes of a file. It refuses an oversized one before reading
// it, and stops reading a pipe at the limit.
func Read(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // Nothing was written.
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	if info.Size() > limit.SourceBytes {
		return nil, fmt.Errorf("%s: %w", path, ErrTooLarge)
	}
	data := make([]byte, info.Size())
	n, err := io.ReadFull(f, data)
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, err
	}
	// A pipe has no size, and a file may have grown.
	rest, err := io.ReadAll(io.LimitReader(f, int64(limit.SourceBytes+1-n)))
	if err != nil {
		return nil, err
	}
	if n+len(rest) > limit.SourceBytes {
		return nil, fmt.Errorf("%s: %w", path, ErrTooLarge)
	}
	if n == 0 {
		return rest, nil
	}
	return append(data[:n], rest...), nil
}

// An Encoding is the byte-order mark that a file starts with. Without one it is UTF-8.
type Encoding string

const (
	utf16LE Encoding = "\xff\xfe"
	utf16BE Encoding = "\xfe\xff"
)

// IsUTF16 reports whether e is UTF-16 in either byte order.
func (e Encoding) IsUTF16() bool { return e == utf16LE || e == utf16BE }

// Encode is the inverse of [Decode].
func (e Encoding) Encode(text string) []byte {
	if e.IsUTF16() {
		// It mends what it cannot encode, and so never fails.
		text, _ = unicode.UTF16(unicode.Endianness(e == utf16LE), unicode.IgnoreBOM).NewEncoder().String(text)
	}
	return append([]byte(e), text...)
}

const notText = "the file is not plain text: it has a NUL byte, broken UTF-16, or UTF-16 without a byte-order mark; save all of it as UTF-8"

// Decode returns the text of a file without its byte-order mark. Line endings stay as they
// are, and so do bytes that are not UTF-8: only the caller knows where they are harmless.
// With an error comes the text that its offset refers to.
//
// The text may share memory with data, which must not change while it is in use.
func Decode(data []byte) (text string, enc Encoding, fault *Error) {
	// Copying would double the peak memory of a load. The alias is safe because
	// nothing here writes to data, and the caller promises the same.
	text = unsafe.String(unsafe.SliceData(data), len(data))
	for _, mark := range []Encoding{BOM, utf16LE, utf16BE} {
		if strings.HasPrefix(text, string(mark)) {
			enc = mark
		}
	}
	if text = text[len(enc):]; enc.IsUTF16() && len(data) <= limit.SourceBytes {
		var decoded strings.Builder
		decoded.Grow(min(len(data)/2*3, limit.SourceBytes+1)) // so that it never moves
		r := transform.NewReader(bytes.NewReader(data), unicode.BOMOverride(transform.Nop))
		_, _ = io.CopyN(&decoded, r, limit.SourceBytes+1) // Memory does not fail.
		text = decoded.String()
	}
	if max(len(data), len(text)) > limit.SourceBytes {
		return "", "", &Error{Msg: ErrTooLarge.Error()}
	}
	// UTF-16 that a shell has appended to a UTF-8 file could pass for the rest of
	// a comment, so NUL is refused everywhere.
	at := strings.IndexByte(text, 0)
	if at < 0 && enc.IsUTF16() {
		// Broken UTF-16 has become U+FFFD. A file that really holds one encodes back to itself.
		if at = strings.IndexRune(text, utf8.RuneError); at >= 0 && bytes.Equal(enc.Encode(text), data) {
			at = -1
		}
	}
	if at >= 0 {
		return text, enc, &Error{Offset: at, Msg: notText}
	}
	return text, enc, nil
}

// Newline returns the line ending that text uses first, or "\n".
func Newline(text string) string {
	switch i := strings.IndexAny(text, "\r\n"); {
	case i < 0 || text[i] == '\n':
		return "\n"
	case strings.HasPrefix(text[i:], "\r\n"):
		return "\r\n"
	}
	return "\r"
}

// IsNotebook reports whether a file of that name is a LoT notebook.
func IsNotebook(name string) bool { return strings.EqualFold(filepath.Ext(name), ".lotnb") }
