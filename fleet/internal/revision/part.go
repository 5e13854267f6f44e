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
	[]Edit | []Step | *Index | Descent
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
	var object bytes.Buffer
	zw := gzip.NewWriter(&object)
	zw.Comment = rand.Text()
	_, err = zw.Write(text)
	err = errors.Join(err, zw.Close())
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

// decodeJSON refuses an unknown key, which might change what an edit means.
func decodeJSON[P Part](text []byte, part *P) error {
	dec := json.NewDecoder(bytes.NewReader(text))
	dec.DisallowUnknownFields()
	err := dec.Decode(part)
	if err == nil && dec.InputOffset() != int64(len(text)) {
		return errors.New("there is text after its end")
	}
	return err
}
