package usersfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// Format returns a file that [Parse] reads as users, or an error if there is none.
func Format(users map[string]User) ([]byte, error) {
	type entry struct {
		Tags       []string          `json:"tags,omitempty"`
		Groups     []string          `json:"groups,omitempty"`
		Attributes map[string]string `json:"attributes,omitempty"`
	}
	data, separator := []byte(`{"users": {`), "\n"
	for _, name := range slices.Sorted(maps.Keys(users)) {
		if err := Check(name, users[name]); err != nil {
			return nil, err
		}
		key, _ := json.Marshal(name) // Texts always encode.
		value, _ := json.Marshal(entry(users[name]))
		data, separator = fmt.Appendf(data, "%s  %s: %s", separator, key, value), ",\n"
	}
	data = append(data, "\n}}\n"...)
	if _, fault := readFile(string(data)); fault != nil { // a limit on the whole
		return nil, errors.New(fault.Msg)
	}
	return data, nil
}
