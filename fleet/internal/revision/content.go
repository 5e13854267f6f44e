package revision

import (
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/program"
)

// Content is what a revision puts in force.
type Content struct {
	Policies    []decide.File // at least one
	Users       *decide.File  // nil means that there are no users
	MissingElse decide.MissingElse
}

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
		users = &decide.File{Name: "users.json", Data: []byte(`{"users": {}}`)}
	}
	b.LoadUsers(users.Name, users.Data)
	return vet.Apply(eng, &b, c.Load())
}
