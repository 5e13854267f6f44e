package revision

import (
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
)

// Content is what a revision puts in force.
type Content struct {
	Policies    []File // at least one
	Users       *File  // nil means that there are no users
	MissingElse decide.MissingElse
}

// A File is a policy, a notebook or a users file, byte for byte.
type File struct {
	Name string
	Data []byte
}

// ApplyTo replaces the policy and the users of eng as one, or changes nothing. The
// engine must have the default missing-ELSE reading.
func (c *Content) ApplyTo(eng *decide.Engine) error {
	if len(c.Policies) == 0 {
		return errNoPolicy
	}
	var b decide.Batch
	for _, f := range c.Policies {
		if c.MissingElse == decide.Opposite {
			var err error
			if f, err = spellOutElse(f); err != nil {
				return err
			}
		}
		b.Load(f.Name, f.Data)
	}
	users := c.Users
	if users == nil {
		users = &File{Name: "users.json", Data: []byte(`{"users": {}}`)}
	}
	b.LoadUsers(users.Name, users.Data)
	return eng.Apply(&b)
}

// spellOutElse returns f's rules with each missing ELSE written as the opposite
// reading has it. An engine's own reading is fixed, and a revision's is not.
func spellOutElse(f File) (File, error) {
	source, err := dsl.NewSource(f.Name, f.Data)
	if err != nil {
		return File{}, err
	}
	var text []byte
	_, err = source.Scan(func(r *dsl.Rule) bool {
		rule := *r
		if rule.Else == dsl.NoVerdict {
			rule.Else = dsl.Deny
			if rule.Branches[len(rule.Branches)-1].Then == dsl.Deny {
				rule.Else = dsl.Allow
			}
		}
		text = append(append(text, rule.String()...), '\n')
		return true
	})
	return File{Name: f.Name + " (with ELSE)", Data: text}, err
}

// Check compiles the content as every node will, and passes its warnings to warn,
// which may be nil.
func (c *Content) Check(warn func(*dsl.Error)) (decide.Stats, error) {
	// The files as they are give the true places of errors and warnings.
	plain := *c
	plain.MissingElse = decide.Abstain
	eng := decide.New(decide.WithWarnings(warn))
	err := plain.ApplyTo(eng)
	if err == nil && c.MissingElse != plain.MissingElse {
		eng = decide.New()
		err = c.ApplyTo(eng)
	}
	return eng.Stats(), err
}
