// Package revision is the stored format of a fleet's revisions, which
// docs/fleet.md describes and every later release must read.
//
// A revision is an object, which holds the files and all that decides what they
// mean, and a small head, which names the object by its digest.
package revision

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
)

// Format is the version of the format that this package writes.
const Format = 1

const (
	// MaxNumber is the highest revision number. Every JSON reader holds it exactly.
	MaxNumber = 1<<53 - 1
	// MaxBytes bounds a revision's files together, and its object.
	MaxBytes = 512 << 20
	// maxFileBytes bounds one of them, as the engine does.
	maxFileBytes = 384 << 20
	// MaxHeadBytes bounds an encoded head.
	MaxHeadBytes = 16 << 10

	maxManifestBytes = 1 << 20
)

// ErrFormat is the cause of the error for a revision of an unknown format.
var ErrFormat = errors.New("unknown format")

// A Head announces a revision. Format and Number keep their keys and meanings in
// every format.
type Head struct {
	Format int    `json:"format"`
	Number uint64 `json:"revision"`
	Size   int64  `json:"size"`   // of the object
	SHA256 string `json:"sha256"` // of the object; no two pushes share one

	Note
}

// A Note describes a revision to people. Nothing is decided by it.
type Note struct {
	Author      string    `json:"author,omitempty"`
	Message     string    `json:"message,omitempty"`
	RollbackTo  uint64    `json:"rollback_to,omitempty"`
	Time        time.Time `json:"time"`
	Rules       int       `json:"rules"`
	Users       int       `json:"users"`
	MissingElse string    `json:"missing_else"`
}

// ParseHead decodes and checks a head. With an error, only the Number is set, and
// only if it could be read.
func ParseHead(data []byte) (Head, error) {
	if len(data) > MaxHeadBytes {
		return Head{}, fmt.Errorf("the head is larger than the limit of %d bytes", MaxHeadBytes)
	}
	var envelope struct {
		Format int    `json:"format"`
		Number uint64 `json:"revision"`
	}
	if err := json.Unmarshal(data, &envelope); err != nil {
		return Head{}, fmt.Errorf("the head is corrupt: %w", err)
	}
	if envelope.Format < 1 || envelope.Number < 1 || envelope.Number > MaxNumber {
		return Head{}, errors.New("the head is corrupt: it needs a format and a revision number")
	}
	bare := Head{Number: envelope.Number}
	if envelope.Format != Format {
		return bare, fmt.Errorf("%w %d: this release reads format %d, so upgrade it", ErrFormat, envelope.Format, Format)
	}
	var h Head
	switch err := json.Unmarshal(data, &h); {
	case err != nil:
		return bare, fmt.Errorf("the head is corrupt: %w", err)
	case h.Size < 1 || h.Size > MaxBytes:
		return bare, fmt.Errorf("the head gives a size of %d bytes, outside 1 to %d", h.Size, MaxBytes)
	case len(h.SHA256) != 2*sha256.Size || strings.Trim(h.SHA256, "0123456789abcdef") != "":
		return bare, errors.New("the head is corrupt: sha256 is not 64 hexadecimal digits")
	}
	return h, nil
}

// Marshal encodes the head as one line, without a line break.
func (h Head) Marshal() ([]byte, error) {
	data, err := json.Marshal(h)
	if len(data) > MaxHeadBytes {
		return nil, fmt.Errorf("the author and the message are too long: the head's limit is %d bytes", MaxHeadBytes)
	}
	return data, err
}

// Verify checks that object is the one that the head names.
func (h Head) Verify(object []byte) error {
	if int64(len(object)) != h.Size {
		return fmt.Errorf("the object is corrupt: it has %d bytes, not %d", len(object), h.Size)
	}
	if digest(object) != h.SHA256 {
		return errors.New("the object is corrupt: its SHA-256 is not the head's")
	}
	return nil
}

func digest(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}
