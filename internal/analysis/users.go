package analysis

import (
	"maps"
	"slices"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

// Users are those of a users file, by name. They are nil if there is no file.
type Users map[string]usersfile.User

// Complete adds what the file gives the request's user. As in the engine, the file's
// attributes replace the client's own.
func (users Users) Complete(req request.Request) request.Request {
	return req.By(users.Identity(req.Identity()))
}

// Identity is [Users.Complete] for an identity.
func (users Users) Identity(id decide.Identity) decide.Identity {
	u := users[id.User]
	return WithTraits(decide.Identity{Tags: u.Tags, Groups: u.Groups, Attributes: u.Attributes}, id)
}

// WithTraits returns id with the tags, groups and attributes of first too, whose attributes win.
func WithTraits(first, id decide.Identity) decide.Identity {
	union := func(a, b []string) []string {
		all := slices.Concat(a, b)
		slices.Sort(all)
		return slices.Compact(all)
	}
	id.Tags, id.Groups = union(first.Tags, id.Tags), union(first.Groups, id.Groups)
	if len(first.Attributes) > 0 {
		own := id.Attributes
		id.Attributes = map[string]string{}
		maps.Copy(id.Attributes, own)
		maps.Copy(id.Attributes, first.Attributes)
	}
	return id
}
