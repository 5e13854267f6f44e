// Package passwd reads and writes password files in the format of mosquitto_passwd:
// a line "user:$7$iterations$salt$hash" for each user, where the hash is PBKDF2 with
// SHA-512, and salt and hash are in base64.
package passwd

import (
	"cmp"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha512"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/topicacl/topicacl/internal/files/textfile"
)

// Iterations is the usual cost of a new hash. MaxIterations bounds the time that one
// connection can take.
const (
	Iterations    = 210_000
	MaxIterations = 10_000_000
)

const saltBytes = 12 // the only length that Mosquitto 2.0 reads

// A File is a set of users and their hashes. The zero value has no users.
type File struct {
	users map[string]entry
	decoy entry // the costliest entry
}

type entry struct {
	iterations int
	salt, hash []byte
}

// Parse reads a password file. Errors quote name, and never a line's text, which
// could be a password.
func Parse(name string, data []byte) (*File, error) {
	text, _, fault := textfile.Decode(data)
	if fault != nil {
		return nil, fmt.Errorf("%s:%d: %w", name, strings.Count(text[:fault.Offset], "\n")+1, fault)
	}
	f := &File{users: map[string]entry{}}
	for i, line := range strings.SplitAfter(text, "\n") {
		if err := f.add(line); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", name, i+1, err)
		}
	}
	return f, nil
}

func (f *File) add(line string) error {
	// What looks like the next line would else be part of this one, which may be a comment.
	line = strings.TrimSpace(line)
	if i := strings.IndexFunc(line, func(r rune) bool { return r == '\r' || textfile.IsLineSeparator(r) }); i >= 0 {
		return fmt.Errorf("the line holds %s; end each line with LF or CRLF", textfile.Describe(line[i:]))
	}
	user, field, ok := split(line)
	if !ok {
		return nil
	}
	e, err := parseEntry(field)
	if err = cmp.Or(err, checkName(user)); err != nil {
		return err
	}
	if f.Has(user) {
		return fmt.Errorf("the user %s is listed twice", textfile.Quote(user))
	}
	if f.users[user] = e; e.iterations > f.decoy.iterations {
		f.decoy = e
	}
	return nil
}

// split returns false for a blank line or a comment.
func split(line string) (user, field string, ok bool) {
	line = strings.TrimSpace(line)
	user, field, _ = strings.Cut(line, ":")
	return user, field, line != "" && line[0] != '#'
}

func parseEntry(field string) (entry, error) {
	errFormat := errors.New(`want user:$7$iterations$salt$hash, as "aclbroker passwd" and mosquitto_passwd write`)
	parts := strings.Split(field, "$")
	if len(parts) != 5 || parts[0] != "" || parts[1] != "7" {
		return entry{}, errFormat
	}
	iterations, err1 := strconv.Atoi(parts[2])
	salt, err2 := base64.StdEncoding.DecodeString(parts[3])
	hash, err3 := base64.StdEncoding.DecodeString(parts[4])
	if errors.Join(err1, err2, err3) != nil || len(hash) != sha512.Size {
		return entry{}, errFormat
	}
	return entry{iterations, salt, hash}, checkIterations(iterations)
}

func checkIterations(n int) error {
	if n < 1 || n > MaxIterations {
		return fmt.Errorf("the iterations must be from 1 to %d", MaxIterations)
	}
	return nil
}

// Len returns the number of users.
func (f *File) Len() int { return len(f.users) }

// Has reports whether the user has a password.
func (f *File) Has(user string) bool {
	_, known := f.users[user]
	return known
}

// Check reports whether the user has this password. Every refusal takes as long as the
// costliest entry, or its time would tell which users exist.
func (f *File) Check(user string, password []byte) bool {
	return f.check(user, password, entry.matches)
}

func (f *File) check(user string, password []byte, matches func(entry, []byte) bool) bool {
	e, known := f.users[user]
	if !known {
		e = f.decoy
	}
	if matches(e, password) && known {
		return true
	}
	// One more than is missing, so that there are two hashes whoever was named.
	rest := f.decoy
	rest.iterations -= e.iterations - 1
	matches(rest, password)
	return false
}

func (e entry) matches(password []byte) bool {
	hash, err := pbkdf2.Key(sha512.New, string(password), e.salt, e.iterations, sha512.Size)
	return err == nil && subtle.ConstantTimeCompare(hash, e.hash) == 1
}

// Set returns the file, in UTF-8, with a new password for the user, and its other lines
// as they were.
func Set(name string, data []byte, user, password string, iterations int) ([]byte, error) {
	if err := checkName(user); err != nil {
		return nil, fmt.Errorf("%s cannot be a user name in a password file: %w", textfile.Quote(user), err)
	}
	if password == "" {
		return nil, errors.New("the password is empty")
	}
	_, err := Parse(name, data)
	if err = errors.Join(err, checkIterations(iterations)); err != nil {
		return nil, err
	}
	salt := make([]byte, saltBytes)
	_, _ = rand.Read(salt) // It never fails.
	hash, err := pbkdf2.Key(sha512.New, password, salt, iterations, sha512.Size)
	if err != nil {
		return nil, err
	}
	var out []byte
	text, _, _ := textfile.Decode(data) // It has parsed.
	for _, line := range strings.SplitAfter(text, "\n") {
		if other, _, ok := split(line); line != "" && (!ok || other != user) {
			out = append(out, strings.TrimSuffix(line, "\n")+"\n"...)
		}
	}
	encode := base64.StdEncoding.EncodeToString
	return fmt.Appendf(out, "%s:$7$%d$%s$%s\n", user, iterations, encode(salt), encode(hash)), nil
}
