package revision

import (
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// A Part is an object other than a push's: the edits of a change, a summary, an index or a descent.
type Part interface {
	[]Edit | []Step | Index | Descent
}

// A Descent names the revisions that one came of, so that a node can tell whether its own is among them.
type Descent struct {
	Above uint64   `json:"above"` // a revision up to this number is to be given up, whatever it is
	IDs   []string `json:"ids"`   // the start of each one's digest, oldest first
}

// Pack returns the object of a part, which is unlike any other.
func Pack[P Part](part P) ([]byte, error) {
	text, err := json.Marshal(part)
	if err != nil {
		return nil, err
	} else if len(text) > MaxBytes {
		return nil, errTooLarge
	}
	return compress(rand.Text(), text)
}

func compress(comment string, pieces ...[]byte) ([]byte, error) {
	var object bytes.Buffer
	zw := gzip.NewWriter(&object)
	zw.Comment = comment
	for _, piece := range pieces {
		_, _ = zw.Write(piece) // Close repeats any error.
	}
	err := zw.Close()
	if object.Len() > MaxBytes {
		err = errTooLarge
	}
	return object.Bytes(), err
}

// Unpack undoes [Pack].
func Unpack[P Part](object []byte) (part P, err error) {
	var text []byte
	zr, err := gzip.NewReader(bytes.NewReader(object))
	if err == nil {
		text, err = io.ReadAll(io.LimitReader(zr, MaxBytes))
	}
	if err == nil {
		err = decodeJSON(text, &part)
	}
	if err != nil {
		err = fmt.Errorf("the object is malformed: %w", err)
	}
	return part, err
}

// decodeJSON refuses an unknown key, which might change what the rest means.
func decodeJSON[P Part | manifest](text []byte, part *P) error {
	dec := json.NewDecoder(bytes.NewReader(text))
	dec.DisallowUnknownFields()
	err := dec.Decode(part)
	if err == nil && dec.InputOffset() != int64(len(text)) {
		return errors.New("there is text after its end")
	}
	return err
}
