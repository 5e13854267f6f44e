// Package usersfile reads the file that gives users their tags, groups and attributes:
//
//	{"users": {"ana": {"tags": ["Operator"], "groups": ["plant-1"], "attributes": {"site": "north"}}}}
//
// A tag can be what a deny depends on, so anything that could lose one is an
// error.
package usersfile

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/topicacl/topicacl/internal/files/located"
	"github.com/topicacl/topicacl/internal/files/strictjson"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
)

// A User is one entry of the file.
type User struct {
	Tags, Groups []string
	Attributes   map[string]string
}

// Read parses the file at path.
func Read(path string) (map[string]User, error) {
	data, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse returns the users by name, sharing no memory with data. Its error is a
// [dsl.ErrorList] that holds the first fault.
func Parse(name string, data []byte) (map[string]User, error) {
	f, err := located.Decode(name, data)
	if err != nil {
		return nil, err
	}
	users, fault := readFile(f.Text)
	if fault != nil {
		return nil, f.Refuse(fault)
	}
	return users, nil
}

func readFile(text string) (map[string]User, *textfile.Error) {
	const noUsers = `a file without users is {"users": {}}`
	if len(text) > limit.UsersBytes {
		return nil, textfile.Errorf(0, "the users file is larger than the limit of %d MiB", limit.UsersBytes>>20)
	}
	r := &reader{Reader: strictjson.NewReader(text)}
	start := r.Offset()
	if start == len(text) {
		return nil, textfile.Errorf(0, "the file is empty; %s", noUsers)
	}
	var users map[string]User
	r.Object(func(key string, offset int) {
		if key != "users" {
			r.UnknownKey(offset, key, "users")
			return
		}
		users = r.users()
	})
	if users == nil {
		r.Failf(start, `the key "users" is missing; %s`, noUsers)
	}
	return users, r.Close()
}

type reader struct {
	*strictjson.Reader
	labels     int // tags and groups so far
	attributes int // likewise
}

func (r *reader) users() map[string]User {
	users := map[string]User{}
	r.Members(func(name string, offset int) {
		if _, repeated := users[name]; repeated {
			r.RepeatedKey(offset, name)
		}
		if len(users) == limit.Users {
			r.Failf(offset, "the file has more than the limit of %d users", limit.Users)
		}
		users[r.checkName(name, offset)] = r.user()
	})
	return users
}

func (r *reader) user() (u User) {
	r.Object(func(key string, offset int) {
		switch key {
		case "tags":
			u.Tags = r.names()
		case "groups":
			u.Groups = r.names()
		case "attributes":
			u.Attributes = r.attributeMap()
		default:
			r.UnknownKey(offset, key, "tags", "groups", "attributes")
		}
	})
	return u
}

func (r *reader) names() (names []string) {
	r.List(func() {
		offset := r.Offset()
		if r.labels++; r.labels > limit.UserLabels {
			r.Failf(offset, "the file has more than the limit of %d tags and groups", limit.UserLabels)
		}
		names = append(names, r.checkName(r.Text(), offset))
	})
	return names
}

func (r *reader) attributeMap() (values map[string]string) {
	r.Members(func(key string, offset int) {
		if _, repeated := values[key]; repeated {
			r.RepeatedKey(offset, key)
		}
		if key == "" {
			r.Failf(offset, emptyKey)
		}
		if r.attributes++; r.attributes > limit.UserAttributes {
			r.Failf(offset, "the file has more than the limit of %d attributes", limit.UserAttributes)
		}
		if values == nil {
			values = map[string]string{}
		}
		key = r.checkName(key, offset)
		offset = r.Offset()
		values[key] = r.checkName(r.Text(), offset)
	})
	return values
}

// checkName refuses a name that has a fault, and returns a copy of any other.
func (r *reader) checkName(name string, offset int) string {
	if fault := nameFault(name); fault != "" {
		r.Failf(offset, "%s", fault)
		return ""
	}
	return strings.Clone(name)
}

const emptyKey = "the attribute's key is empty"

// Check returns an error for an entry that a file could not hold.
func Check(name string, u User) error {
	fault := nameFault(name)
	for _, label := range slices.Concat(u.Tags, u.Groups) {
		fault = cmp.Or(fault, nameFault(label))
	}
	for _, key := range slices.Sorted(maps.Keys(u.Attributes)) {
		if key == "" {
			fault = cmp.Or(fault, emptyKey)
		}
		fault = cmp.Or(fault, nameFault(key), nameFault(u.Attributes[key]))
	}
	if fault != "" {
		return fmt.Errorf("user %s: %s", textfile.Quote(name), fault)
	}
	return nil
}

// nameFault says why a name would fail to match the one that it looks like, or returns "".
func nameFault(name string) string {
	if len(name) > limit.TopicBytes {
		return fmt.Sprintf("the name is longer than the limit of %d bytes", limit.TopicBytes)
	}
	if strings.TrimSpace(name) != name {
		return fmt.Sprintf("the name %s starts or ends with a space", textfile.Quote(name))
	}
	if closer, opener := strings.Index(name, "”"), strings.Index(name, "“"); 0 <= closer && closer < opener {
		return "straight and curly quotes are mixed, so it is unclear where the name ends"
	}
	if !utf8.ValidString(name) {
		return fmt.Sprintf("the name %s is not UTF-8", textfile.Quote(name))
	}
	for i, c := range name {
		if c == 0 || c == '\n' || c == '\r' || textfile.IsStowaway(c) {
			return "the name holds " + textfile.Describe(name[i:])
		}
	}
	return ""
}
