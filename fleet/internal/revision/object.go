package revision

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/topicacl/topicacl/decide"
)

// A manifest is the first line of an object. It repeats the head's format and
// number, which puts them under the digest: a damaged head cannot pass an old
// policy off as a new one.
type manifest struct {
	Format      int     `json:"format"`
	Number      uint64  `json:"revision"`
	Nonce       string  `json:"nonce"` // lets a push tell its revision from a rival's with the same files
	MissingElse string  `json:"missing_else"`
	Policies    []entry `json:"policies"`
	Users       *entry  `json:"users,omitempty"`
}

type entry struct {
	Name string `json:"name"`
	Size int64  `json:"size"`
}

func (m *manifest) entries() []entry {
	if m.Users == nil {
		return m.Policies
	}
	return append(m.Policies[:len(m.Policies):len(m.Policies)], *m.Users)
}

func (m *manifest) check() error {
	if m.Number < 1 || m.Number > MaxNumber {
		return fmt.Errorf("revision number %d is outside 1 to %d", m.Number, uint64(MaxNumber))
	}
	if len(m.Policies) == 0 {
		return errNoPolicy
	}
	var total int64
	for _, e := range m.entries() {
		if e.Size < 0 || e.Size > maxFileBytes {
			return fmt.Errorf("%.60q: the file is larger than the limit of %d MiB", e.Name, maxFileBytes>>20)
		}
		total += e.Size
	}
	if total > MaxBytes {
		return errTooLarge
	}
	return nil
}

var (
	errNoPolicy = errors.New("the revision has no policy file")
	errTooLarge = fmt.Errorf("the revision is larger than the limit of %d MiB", MaxBytes>>20)
)

// Encode returns the head and the object of c as the revision of that number.
func Encode(number uint64, c *Content) (Head, []byte, error) {
	m := manifest{Format: Format, Number: number, Nonce: rand.Text(), MissingElse: c.MissingElse.String()}
	var parts [][]byte
	for _, f := range c.Policies {
		m.Policies = append(m.Policies, entry{f.Name, int64(len(f.Data))})
		parts = append(parts, f.Data)
	}
	if f := c.Users; f != nil {
		m.Users = &entry{f.Name, int64(len(f.Data))}
		parts = append(parts, f.Data)
	}
	if err := m.check(); err != nil {
		return Head{}, nil, err
	}
	line, err := json.Marshal(m)
	if err != nil {
		return Head{}, nil, err
	}
	if len(line) >= maxManifestBytes {
		return Head{}, nil, fmt.Errorf("too many files: their list is longer than %d bytes", maxManifestBytes)
	}

	object, err := compress("", append([][]byte{line, {'\n'}}, parts...)...)
	return Head{Format: Format, Number: number, Size: int64(len(object)), SHA256: digest(object)}, object, err
}

// Decode verifies an object against its head, and returns its content.
func Decode(h Head, object []byte) (*Content, error) {
	if err := h.Ref().Verify(object); err != nil {
		return nil, err
	}
	c, err := decode(h, object)
	if err != nil {
		return nil, fmt.Errorf("the object is malformed: %w", err)
	}
	return c, nil
}

func decode(h Head, object []byte) (*Content, error) {
	zr, err := gzip.NewReader(bytes.NewReader(object))
	if err != nil {
		return nil, err
	}
	// The buffer reads ahead, so the bound is lifted in place once the manifest is in.
	bounded := &io.LimitedReader{R: zr, N: maxManifestBytes}
	r := bufio.NewReader(bounded)
	m, err := readManifest(r)
	if err != nil {
		return nil, err
	}
	bounded.N = MaxBytes + 1
	if m.Format != h.Format || m.Number != h.Number {
		return nil, fmt.Errorf("it is revision %d in format %d, which its head does not say", m.Number, m.Format)
	}
	var c Content
	if c.MissingElse, err = decide.ParseMissingElse(m.MissingElse); err != nil {
		return nil, fmt.Errorf("the missing-ELSE reading is %.60q: %w", m.MissingElse, err)
	}
	for i, e := range m.entries() {
		f := decide.File{Name: e.Name}
		if f.Data, err = readFile(r, e.Size); err != nil {
			return nil, fmt.Errorf("%.60q: %w", e.Name, err)
		}
		if i < len(m.Policies) {
			c.Policies = append(c.Policies, f)
		} else {
			c.Users = &f
		}
	}
	switch _, err := r.ReadByte(); {
	case err == nil:
		return nil, errors.New("there are bytes after the last file")
	case !errors.Is(err, io.EOF):
		return nil, err
	}
	return &c, nil
}

func readManifest(r *bufio.Reader) (*manifest, error) {
	line, err := r.ReadBytes('\n')
	if err != nil {
		return nil, fmt.Errorf("no manifest within %d bytes: %w", maxManifestBytes, err)
	}
	var m manifest
	if err := decodeJSON(line[:len(line)-1], &m); err != nil {
		return nil, fmt.Errorf("manifest: %w", err)
	}
	return &m, m.check()
}

// readFile allocates for the bytes that arrive, not for the size that is claimed.
func readFile(r io.Reader, size int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, size))
	if err == nil && int64(len(data)) < size {
		err = io.ErrUnexpectedEOF
	}
	return data, err
}
