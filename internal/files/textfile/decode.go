// Package textfile reads text files as people save them, and shows places in
// them.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
	"unsafe"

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

type byteOrder interface {
	binary.ByteOrder
	binary.AppendByteOrder
}

// An Encoding is the way a file was saved. The zero value is plain UTF-8.
type Encoding struct {
	order byteOrder // of UTF-16, or nil
	bom   bool
}

// IsUTF16 reports whether e is UTF-16 in either byte order.
func (e Encoding) IsUTF16() bool { return e.order != nil }

// Encode is the inverse of [Decode].
func (e Encoding) Encode(text string) []byte {
	if e.bom {
		text = BOM + text
	}
	if e.order == nil {
		return []byte(text)
	}
	data := make([]byte, 0, 2*len(text))
	for _, unit := range utf16.Encode([]rune(text)) {
		data = e.order.AppendUint16(data, unit)
	}
	return data
}

// Decode returns the text of a UTF-8 or UTF-16 file without its byte-order
// mark. Line endings stay as they are, and so do bytes that are not UTF-8: only
// the caller knows where they are harmless. With an error comes the text that
// its offset refers to.
//
// The text may share memory with data, which must not change while it is in use.
func Decode(data []byte) (string, Encoding, *Error) {
	if len(data) > limit.SourceBytes {
		return "", Encoding{}, &Error{Msg: ErrTooLarge.Error()}
	}
	for _, f := range foreignFormats {
		if bytes.HasPrefix(data, []byte(f.magic)) {
			return "", Encoding{}, Errorf(0, "the file is %s; save it as plain text in UTF-8", f.name)
		}
	}
	enc := detect(data)
	// Copying would double the peak memory of a load. The alias is safe because
	// nothing here writes to data, and the caller promises the same.
	text := unsafe.String(unsafe.SliceData(data), len(data))
	if enc.IsUTF16() {
		var err *Error
		if text, err = decodeUTF16(data, enc.order); err != nil {
			return text, enc, err
		}
	}
	text, enc.bom = strings.CutPrefix(text, BOM)
	// UTF-16 that a shell has appended to a UTF-8 file could pass for the rest of
	// a comment, so NUL is refused everywhere.
	if i := strings.IndexByte(text, 0); i >= 0 {
		return text, enc, Errorf(i, "NUL byte; if part of the file is UTF-16, save all of it as UTF-8")
	}
	return text, enc, nil
}

var foreignFormats = []struct{ magic, name string }{
	{"\xff\xfe\x00\x00", "UTF-32"},
	{"\x00\x00\xfe\xff", "UTF-32"},
	{"PK\x03\x04", "a word processor's document or a zip archive"},
	{"\xd0\xcf\x11\xe0", "a word processor's document"},
	{`{\rtf`, "rich text (RTF)"},
	{"%PDF-", "a PDF document"},
}

// detect tells UTF-16 by its mark or, since every file that we read starts with
// a Latin character, by a zero in the first two bytes.
func detect(data []byte) Encoding {
	if len(data) >= 2 {
		switch a, b := data[0], data[1]; {
		case a == 0xff && b == 0xfe, a != 0 && b == 0:
			return Encoding{order: binary.LittleEndian}
		case a == 0xfe && b == 0xff, a == 0 && b != 0:
			return Encoding{order: binary.BigEndian}
		}
	}
	return Encoding{}
}

func decodeUTF16(data []byte, order byteOrder) (string, *Error) {
	var text strings.Builder
	text.Grow(min(len(data)/2*3, limit.SourceBytes+utf8.UTFMax)) // so that it never moves
	for len(data) >= 2 {
		r, size := rune(order.Uint16(data)), 2
		if utf16.IsSurrogate(r) {
			if len(data) < 4 {
				break
			}
			if r, size = utf16.DecodeRune(r, rune(order.Uint16(data[2:]))), 4; r == utf8.RuneError {
				break
			}
		}
		if text.WriteRune(r); text.Len() > limit.SourceBytes {
			return "", &Error{Msg: ErrTooLarge.Error()}
		}
		data = data[size:]
	}
	if len(data) > 0 {
		return text.String(), Errorf(text.Len(), "broken UTF-16; save the file as UTF-8")
	}
	return text.String(), nil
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
