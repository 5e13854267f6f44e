// Package revision is the stored format of a fleet's revisions, which
// docs/fleet.md describes and every later release must read.
//
// A revision is an object, which holds the files and all that decides what they
// mean, and a small head, which names the object by its digest. That is a push. The
// object of a single change holds only its edits, and its head names the revision before.
package revision

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// The formats of a head.
const (
	Format       = 1 // a push
	ChangeFormat = 2 // a single change, or a sealed push
)

const (
	// MaxNumber is the highest revision number. Every JSON reader holds it exactly.
	MaxNumber = 1<<53 - 1
	// MaxBytes bounds a revision's files together, and its object.
	MaxBytes = 512 << 20
	// MaxHeadBytes bounds an encoded head.
	MaxHeadBytes = 16 << 10

	maxManifestBytes = 1 << 20
)

// ErrFormat is the cause of the error for a revision of an unknown format.
var ErrFormat = errors.New("unknown format")

// A Head announces a revision.
type Head struct {
	Format int    `json:"format"`
	Number uint64 `json:"revision"`
	Size   int64  `json:"size"`   // of the object
	SHA256 string `json:"sha256"` // of the object; no two revisions share one

	Note

	Parent string `json:"parent,omitempty"` // the digest of the revision before
	// Descent holds the [Descent] of the last push, or if there is a summary since, of the change after that.
	Descent Ref `json:"descent,omitzero"`

	// These are a single change's.
	Push   Ref    `json:"push,omitzero"`    // the object of the last push
	Inline []byte `json:"inline,omitempty"` // the object itself, if it is small
	Lease  uint64 `json:"lease,omitempty"`  // or else the number in its name

	// Summary holds the steps from the last push to revision Summarized. A push has the
	// summary of the changes that it replaced.
	Summary    Ref    `json:"summary,omitzero"`
	Summarized uint64 `json:"summarized,omitempty"`
	// Index holds the [Index] of the last push, if that is large.
	Index Ref `json:"index,omitzero"`
}

// A Ref names an object. Only a revision up to its Number may be the first to refer to it.
type Ref struct {
	Number uint64 `json:"revision"`
	Size   int64  `json:"size"`
	SHA256 string `json:"sha256"`
}

// NewRef returns the reference to an object.
func NewRef(number uint64, object []byte) Ref {
	return Ref{number, int64(len(object)), digest(object)}
}

// Ref returns the reference to the revision's own object.
func (h Head) Ref() Ref { return Ref{cmp.Or(h.Lease, h.Number), h.Size, h.SHA256} }

// IsChange reports whether the revision is a single change.
func (h Head) IsChange() bool { return h.Format == ChangeFormat }

// LastPush returns h if it is a push, and otherwise the bare head of the push that it builds on.
func (h Head) LastPush() Head {
	if !h.IsChange() {
		return h
	}
	return Head{Format: Format, Number: h.Push.Number, Size: h.Push.Size, SHA256: h.Push.SHA256}
}

// Includes reports whether h is other, or came of it by single changes. Both must be of one store.
func (h Head) Includes(other Head) bool {
	return h.Number == other.Number && h.SHA256 == other.SHA256 || h.Number > other.Number && h.LastPush().SHA256 == other.LastPush().SHA256
}

// A Note describes a revision to people. Nothing is decided by it.
type Note struct {
	Author       string    `json:"author,omitempty"`
	Message      string    `json:"message,omitempty"`
	Change       string    `json:"change,omitempty"`
	ChangesRules bool      `json:"changes_rules,omitempty"`
	RollbackTo   uint64    `json:"rollback_to,omitempty"`
	Time         time.Time `json:"time"`
	Rules        int       `json:"rules"`
	Users        int       `json:"users"`
	MissingElse  string    `json:"missing_else"`
}

// Seal wraps the head of a push, for a store that takes single changes. Programs that know only
// format 1 would miss those. Their followers refuse the seal by its format, and their pushes find
// no number left above it.
func Seal(head []byte) []byte { return slices.Concat([]byte(sealOpening), head, []byte("}")) }

var sealOpening = fmt.Sprintf(`{"format":%d,"revision":%d,"sealed":`, ChangeFormat, uint64(MaxNumber))

// Unseal undoes [Seal], and reports whether there was one.
func Unseal(data []byte) (head []byte, sealed bool) {
	if head, sealed = bytes.CutPrefix(data, []byte(sealOpening)); sealed {
		head = bytes.TrimSuffix(head, []byte("}"))
	}
	return head, sealed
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
	if envelope.Format > ChangeFormat {
		return bare, fmt.Errorf("%w %d: this release reads formats up to %d, so upgrade it", ErrFormat, envelope.Format, ChangeFormat)
	}
	var h Head
	switch err := json.Unmarshal(data, &h); {
	case err != nil:
		return bare, fmt.Errorf("the head is corrupt: %w", err)
	case h.Size < 1 || h.Size > MaxBytes:
		return bare, fmt.Errorf("the head gives a size of %d bytes, outside 1 to %d", h.Size, MaxBytes)
	case len(h.SHA256) != 2*sha256.Size || strings.Trim(h.SHA256, "0123456789abcdef") != "":
		return bare, errors.New("the head is corrupt: sha256 is not 64 hexadecimal digits")
	case h.IsChange() && (h.Push.Number < 1 || h.Push.Number >= h.Number || h.Summarized >= h.Number):
		return bare, errors.New("the head is corrupt: a change needs an earlier push")
	case max(h.Push.Size, h.Summary.Size, h.Index.Size, h.Descent.Size) > MaxBytes:
		return bare, fmt.Errorf("the head refers to an object of more than %d bytes", MaxBytes)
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

// Verify checks that object is the one that r names.
func (r Ref) Verify(object []byte) error {
	if int64(len(object)) != r.Size {
		return fmt.Errorf("the object is corrupt: it has %d bytes, not %d", len(object), r.Size)
	}
	if digest(object) != r.SHA256 {
		return errors.New("the object is corrupt: its SHA-256 is not the head's")
	}
	return nil
}

func digest(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}
