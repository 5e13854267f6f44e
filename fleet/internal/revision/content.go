package revision

import (
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/program"
)

// Content is what a revision puts in force.
type Content struct {
	Policies    []File // at least one
	Users       *File  // nil means that there are no users
	MissingElse decide.MissingElse
}

// A File is a policy, a notebook or a users file, byte for byte.
type File = program.File

// Load returns the content as a vet sees it.
func (c *Content) Load() program.Load { return program.Load(*c) }

// ApplyTo replaces the policy and the users of eng as one, or changes nothing. The vet may be nil.
func (c *Content) ApplyTo(eng *decide.Engine, vet program.Vet) error {
	if len(c.Policies) == 0 {
		return errNoPolicy
	}
	var b decide.Batch
	b.SetMissingElse(c.MissingElse)
	for _, f := range c.Policies {
		b.Load(f.Name, f.Data)
	}
	users := c.Users
	if users == nil {
		users = &File{Name: "users.json", Data: []byte(`{"users": {}}`)}
	}
	b.LoadUsers(users.Name, users.Data)
	return vet.Apply(eng, &b, c.Load())
}
