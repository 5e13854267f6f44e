package usersfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"slices"

	"github.com/topicacl/topicacl/internal/limit"
)

// Format returns a file that [Parse] reads as users, or an error if there is none. It has a line
// for each user, unless only a file without white space is within the limit.
func Format(users map[string]User) ([]byte, error) { return format(users, limit.UsersBytes) }

func format(users map[string]User, room int) ([]byte, error) {
	type entry struct {
		Tags       []string          `json:"tags,omitempty"`
		Groups     []string          `json:"groups,omitempty"`
		Attributes map[string]string `json:"attributes,omitempty"`
	}
	out, comma := bytes.NewBufferString(`{"users": {`), ""
	enc := json.NewEncoder(out)
	enc.SetEscapeHTML(false)
	for _, name := range slices.Sorted(maps.Keys(users)) {
		if err := Check(name, users[name]); err != nil {
			return nil, err
		}
		// Texts always encode, each value with a line feed.
		out.WriteString(comma + "\n  ")
		_ = enc.Encode(name)
		out.Truncate(out.Len() - 1)
		out.WriteString(": ")
		_ = enc.Encode(entry(users[name]))
		out.Truncate(out.Len() - 1)
		comma = ","
	}
	out.WriteString("\n}}\n")
	if lines := out.Bytes(); len(lines) > room {
		out = new(bytes.Buffer)
		_ = json.Compact(out, lines) // It is JSON.
	}
	if _, fault := readFile(out.String()); fault != nil { // a limit on the whole
		return nil, errors.New(fault.Msg)
	}
	return out.Bytes(), nil
}
