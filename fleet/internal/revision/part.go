package revision

import (
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/users"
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

// An Index is what it takes of a push to check a change of users. It spares reading a large one.
type Index struct {
	HasUsers bool              `json:"has_users"` // there is a users file
	Users    string            `json:"users"`     // their names in order, each with a line feed
	Rules    map[string]string `json:"rules"`     // the text of each that reads tags, groups or attributes

	names []string
}

// IsLarge reports whether c is worth an [Index].
func (c *Content) IsLarge() bool {
	size := 0
	for _, f := range c.Policies {
		size += len(f.Data)
	}
	if c.Users != nil {
		size += len(c.Users.Data)
	}
	return size > 256<<10
}

// NewIndex returns the index of a push.
func NewIndex(c *Content) (*Index, error) {
	x := &Index{HasUsers: c.Users != nil, Rules: map[string]string{}}
	if x.HasUsers {
		all, err := users.Parse(*c.Users)
		if err != nil {
			return nil, err
		}
		var names strings.Builder
		for _, name := range slices.Sorted(maps.Keys(all)) {
			names.WriteString(name + "\n")
		}
		x.Users = names.String()
	}
	for _, f := range c.Policies {
		source, err := dsl.NewSource(f.Name, f.Data)
		if err != nil {
			return nil, err
		}
		if _, err := source.Scan(func(r *dsl.Rule) bool {
			if readsDirectory(r) {
				x.Rules[strings.Clone(r.Name)] = r.String()
			}
			return true
		}); err != nil {
			return nil, err
		}
	}
	return x, nil
}

func readsDirectory(r *dsl.Rule) bool {
	for test := range r.Tests() {
		if test.Op == dsl.OpHas || test.Op == dsl.OpInGroup || test.Op == dsl.OpInGroupAt ||
			slices.ContainsFunc(test.Names(), func(p dsl.Part) bool { return p.Who == dsl.Attribute }) {
			return true
		}
	}
	return false
}

// HasUser reports whether the push has a user of that name.
func (x *Index) HasUser(name string) bool {
	if x.names == nil {
		x.names = strings.Split(x.Users, "\n")
	}
	_, found := slices.BinarySearch(x.names[:len(x.names)-1], name)
	return found
}
