package revision

import (
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
)

// Content is what a revision puts in force.
type Content struct {
	Policies    []decide.File // at least one
	Users       *decide.File  // nil means that there are no users
	MissingElse decide.MissingElse
}

// ApplyTo replaces the policy and the users of eng as one, or changes nothing. Any edits,
// which must be [Net], are part of that.
func (c *Content) ApplyTo(eng *decide.Engine, edits ...Edit) error {
	if len(c.Policies) == 0 {
		return errNoPolicy
	}
	b := NewBatch(c.MissingElse, edits)
	for _, f := range c.Policies {
		b.Load(f.Name, f.Data)
	}
	users := c.Users
	if users == nil {
		users = &decide.File{Name: "users.json", Data: []byte(`{"users": {}}`)}
	}
	b.LoadUsers(users.Name, users.Data)
	return eng.Apply(b)
}

// EachRule calls do with each rule of a file. The rule is good only until do returns.
func EachRule(f decide.File, do func(*dsl.Rule)) error {
	source, err := dsl.NewSource(f.Name, f.Data)
	if err == nil {
		_, err = source.Scan(func(r *dsl.Rule) bool {
			do(r)
			return true
		})
	}
	return err
}
