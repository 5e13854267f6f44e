// Package usersfile reads the file that gives users their tags and groups:
//
//	{"users": {"ana": {"tags": ["Operator"], "groups": ["plant-1"]}}}
//
// A tag can be what a deny depends on, so anything that could lose one is an
// error.
package usersfile

import (
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/limit"
	"github.com/topicacl/topicacl/internal/strictjson"
	"github.com/topicacl/topicacl/internal/textfile"
)

// A User is one entry of the file.
type User struct{ Tags, Groups []string }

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
	var users map[string]User
	text, _, fault := textfile.Decode(data)
	if fault == nil {
		users, fault = readFile(text)
	}
	if fault != nil {
		at := textfile.Locate(text, fault.Offset)
		return nil, dsl.ErrorList{{
			Position: dsl.Position{File: name, Line: at.Line, Column: at.Column},
			Msg:      fault.Msg,
			Excerpt:  textfile.Excerpt(text, fault.Offset),
		}}
	}
	return users, nil
}

func readFile(text string) (map[string]User, *textfile.Error) {
	const noUsers = `a file without users is {"users": {}}`
	r := strictjson.NewReader(text)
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
		users = map[string]User{}
		r.Object(func(name string, offset int) {
			users[checkName(r, name, offset)] = readUser(r)
		})
	})
	if users == nil {
		r.Failf(start, `the key "users" is missing; %s`, noUsers)
	}
	return users, r.Close()
}

func readUser(r *strictjson.Reader) (u User) {
	r.Object(func(key string, offset int) {
		switch key {
		case "tags":
			u.Tags = readNames(r)
		case "groups":
			u.Groups = readNames(r)
		default:
			r.UnknownKey(offset, key, "tags", "groups")
		}
	})
	return u
}

func readNames(r *strictjson.Reader) (names []string) {
	r.List(func() {
		offset := r.Offset()
		names = append(names, checkName(r, r.Text(), offset))
	})
	return names
}

// checkName refuses a name that would fail to match the one that it looks like, and
// returns a copy of any other.
func checkName(r *strictjson.Reader, name string, offset int) string {
	if len(name) > limit.TopicBytes {
		r.Failf(offset, "the name is longer than the limit of %d bytes", limit.TopicBytes)
	}
	if strings.TrimSpace(name) != name {
		r.Failf(offset, "the name %s starts or ends with a space", textfile.Quote(name))
	}
	if closer, opener := strings.Index(name, "”"), strings.Index(name, "“"); 0 <= closer && closer < opener {
		r.Failf(offset, "straight and curly quotes are mixed, so it is unclear where the name ends")
	}
	for i, c := range name {
		if c == 0 || c == '\n' || c == '\r' || textfile.IsStowaway(c) {
			r.Failf(offset, "the name holds %s", textfile.Describe(name[i:]))
			break
		}
	}
	return strings.Clone(name)
}
