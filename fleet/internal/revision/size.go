package revision

import (
	"fmt"

	"github.com/topicacl/topicacl/decide"
)

// A Size is what some users take of the limits of a users file.
type Size struct {
	Users      int `json:"users"`
	Labels     int `json:"labels"` // tags and groups
	Attributes int `json:"attributes"`
	Bytes      int `json:"bytes"` // with no white space, and a comma after each user
}

// The engine's limits on a file, which the root module does not export. A test keeps them equal.
const (
	maxFileBytes  = 384 << 20
	maxUsersBytes = 96 << 20
	maxUsers      = 2_000_000
	maxLabels     = 8_000_000
	maxAttributes = 4_000_000
)

// usersFrame is what a users file has besides the bytes of its [Size].
const usersFrame = len(`{"users":{}}`) - len(",")

// SizeOf returns the size of one user.
func SizeOf(name string, u decide.User) Size {
	s := Size{Users: 1, Labels: len(u.Tags) + len(u.Groups), Attributes: len(u.Attributes)}
	add := func(key string, items int) {
		if items > 0 {
			s.Bytes += len(key) + len(`"":[]`) + items // and a comma after each but the last, and one after all
		}
	}
	add("tags", len(u.Tags))
	add("groups", len(u.Groups))
	add("attributes", len(u.Attributes))
	s.Bytes = max(s.Bytes-len(","), 0) + quotedLen(name) + len(":{},") + quotedLen(u.Tags...) + quotedLen(u.Groups...)
	for key, value := range u.Attributes {
		s.Bytes += quotedLen(key, value) + len(":")
	}
	return s
}

// quotedLen returns the bytes of some names in JSON.
func quotedLen(names ...string) (n int) {
	for _, name := range names {
		n += len(name) + len(`""`)
		for _, c := range []byte(name) {
			if c == '"' || c == '\\' || c == '\t' || c == '\b' {
				n++
			} else if c < ' ' {
				n += len(`u0000`)
			}
		}
	}
	return n
}

// Size returns the size of the user that e sets, or zero if it removes one.
func (e Edit) Size() Size {
	if e.Remove {
		return Size{}
	}
	return SizeOf(e.Name, e.Entry())
}

// Replace returns s with one part in place of another.
func (s Size) Replace(was, is Size) Size {
	return Size{s.Users - was.Users + is.Users, s.Labels - was.Labels + is.Labels, s.Attributes - was.Attributes + is.Attributes, s.Bytes - was.Bytes + is.Bytes}
}

// CheckGrowth refuses a change after which a push could not take the files. The change takes the
// users from one size to another, and ruleBytes bounds what the changes since the push add to its
// policy. What does not grow is never refused.
func (x *Index) CheckGrowth(was, is Size, ruleBytes int, putsRules bool) error {
	for _, total := range []struct {
		what           string
		was, is, limit int
	}{
		{"users", was.Users, is.Users, maxUsers},
		{"tags and groups", was.Labels, is.Labels, maxLabels},
		{"attributes", was.Attributes, is.Attributes, maxAttributes},
		{"bytes", was.Bytes + usersFrame, is.Bytes + usersFrame, maxUsersBytes},
	} {
		if total.is > max(total.was, total.limit) {
			return fmt.Errorf("the users file would have %d %s, and its limit is %d", total.is, total.what, total.limit)
		}
	}
	usersBytes := max(x.UsersBytes, is.Bytes+len("\n   ")*(is.Users+2)+usersFrame) // with a line for each
	switch {
	case putsRules && x.LargestPolicy+ruleBytes > maxFileBytes:
		return fmt.Errorf("a policy file might pass the limit of %d MiB; push the policy in smaller files", maxFileBytes>>20)
	case (putsRules || is.Bytes > was.Bytes) && x.PolicyBytes+ruleBytes+usersBytes > MaxBytes:
		return fmt.Errorf("the files together might pass the limit of %d MiB; push smaller ones", MaxBytes>>20)
	}
	return nil
}
