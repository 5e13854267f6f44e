package request

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/topicacl/topicacl/internal/files/strictjson"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

// maxLine leaves room for a topic and forty names of MQTT's full length, with
// every byte escaped.
const maxLine = 16 << 20

// maxLabels bounds a request's tags, its groups and its attributes, each of which takes many
// times its length in memory.
const maxLabels = 50_000

// A LineError is a line that is not a request. Reading can go on after it.
type LineError struct {
	Line, Column int
	Msg          string
}

func (e *LineError) Error() string {
	return fmt.Sprintf("line %d, column %d: %s", e.Line, e.Column, e.Msg)
}

// A Reader reads requests, one a line. It skips blank lines.
type Reader struct {
	in   *bufio.Reader
	buf  []byte
	line int
}

// NewReader returns a Reader of in.
func NewReader(in io.Reader) *Reader { return &Reader{in: bufio.NewReaderSize(in, 64<<10)} }

// Read returns the next request, a [*LineError], or an error that ends the input,
// such as [io.EOF].
//
// An unknown or repeated key is an error, and null is a field left out. A topic
// that is not valid Unicode stays invalid, for the engine to deny.
func (r *Reader) Read() (Request, error) {
	e, err := r.ReadEntry()
	return e.Request, err
}

// Cut reports whether the line that was read last is the start of an entry at the end of the
// input, as a broker leaves it that is writing or was killed.
func (r *Reader) Cut() bool {
	n := min(len(r.buf), len(LineStart))
	return n > 0 && string(r.buf[:n]) == LineStart[:n] && r.buf[len(r.buf)-1] != '\n' && len(r.buf) <= maxLine &&
		errors.Is(json.NewDecoder(bytes.NewReader(r.buf)).Decode(new(json.RawMessage)), io.ErrUnexpectedEOF)
}

// ReadEntry is [Reader.Read] with what a record adds.
func (r *Reader) ReadEntry() (Entry, error) {
	for {
		if err := r.readLine(); err != nil {
			return Entry{}, err
		}
		if r.line == 1 {
			if err := CheckEncoding(string(r.buf[:min(len(r.buf), 2)])); err != nil {
				return Entry{}, err
			}
		}
		if len(r.buf) > maxLine {
			return Entry{}, &LineError{r.line, 1, fmt.Sprintf("the line is longer than the limit of %d MiB", maxLine>>20)}
		}
		if req, blank, err := parseAt(r.line, string(r.buf)); !blank {
			return req, err
		}
	}
}

// CheckEncoding returns an error if input that starts so cannot be read as lines.
func CheckEncoding(start string) error {
	if strings.HasPrefix(start, "\xff\xfe") || strings.HasPrefix(start, "\xfe\xff") {
		return errors.New("the requests are in UTF-16; send them as UTF-8")
	}
	return nil
}

// parseAt reads one request, which starts on the line of the given number.
func parseAt(number int, line string) (req Entry, blank bool, err error) {
	text := strings.TrimRight(strings.TrimPrefix(line, textfile.BOM), " \t\r\n")
	if text == "" {
		return Entry{}, true, nil
	}
	req, fault := parse(text)
	if fault != nil {
		place := textfile.Locate(text, fault.Offset)
		return Entry{}, false, &LineError{number + strings.Count(text[:fault.Offset], "\n"), place.Column, fault.Msg}
	}
	return req, false, nil
}

// readLine reads a whole line, and keeps little more than maxLine of it in r.buf.
func (r *Reader) readLine() error {
	r.buf = r.buf[:0]
	for {
		piece, err := r.in.ReadSlice('\n')
		if len(r.buf) <= maxLine {
			r.buf = append(r.buf, piece...)
		}
		if err == nil || errors.Is(err, io.EOF) && len(r.buf) > 0 {
			r.line++
			return nil
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return err
		}
	}
}

func parse(text string) (Entry, *textfile.Error) {
	var req Entry
	r, retainAt, recorded := strictjson.NewReader(text), 0, false
	r.Object(func(key string, offset int) {
		switch key {
		case "op":
			req.Op = parsed(r, ParseOp)
		case "topic":
			req.Topic = optional(r, r.RawText)
		case "user":
			given := r.IsText()
			req.User = optional(r, r.Text)
			req.EmptyUser = given && req.User == ""
		case "client_id":
			given := r.IsText()
			req.ClientID = optional(r, r.Text)
			req.EmptyClientID = given && req.ClientID == ""
		case "tags":
			req.Tags = optionalList(r)
		case "groups":
			req.Groups = optionalList(r)
		case "attributes":
			req.Attributes = optionalAttributes(r)
		case "address":
			req.Address = optional(r, func() string { return parsed(r, ParseAddress) })
		case "retain":
			req.Retain, retainAt = !r.Null() && r.Bool(), offset
		default:
			if recorded = true; !req.readMember(r, key) {
				r.UnknownKey(offset, key, "op", "topic", "user", "client_id", "tags", "groups", "attributes", "address", "retain")
			}
		}
	})
	switch {
	case req.Op == "":
		r.Failf(0, `the key "op" is missing`)
	case req.Retain && req.Op != Publish:
		r.Failf(retainAt, "%v", ErrRetain)
	case req.Outcome == "" && recorded:
		r.Failf(0, `the key "outcome" is missing`)
	}
	req.Outcome = cmp.Or(req.Outcome, Passed)
	return req, r.Close()
}

// parsed reads a string, and returns what parse makes of it.
func parsed(r *strictjson.Reader, parse func(string) (string, error)) string {
	at := r.Offset()
	text, err := parse(r.Text())
	if err != nil {
		r.Failf(at, "%v", err)
	}
	return text
}

func optional(r *strictjson.Reader, read func() string) string {
	if r.Null() {
		return ""
	}
	return read()
}

func checkRoom(r *strictjson.Reader, labels int) {
	if labels == maxLabels {
		r.Failf(r.Offset(), "there are more than the limit of %d entries", maxLabels)
	}
}

func optionalList(r *strictjson.Reader) (list []string) {
	if !r.Null() {
		list = []string{}
		r.List(func() {
			checkRoom(r, len(list))
			list = append(list, r.Text())
		})
	}
	return list
}

func optionalAttributes(r *strictjson.Reader) (attributes map[string]string) {
	if r.Null() {
		return nil
	}
	attributes = map[string]string{}
	r.Object(func(key string, offset int) {
		if key == "" {
			r.Failf(offset, "%v", ErrEmptyKey)
		}
		checkRoom(r, len(attributes))
		attributes[key] = r.Text()
	})
	return attributes
}
