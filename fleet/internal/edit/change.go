package edit

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fleet/internal/revision"
)

// A Change is a list of edits that are to be one revision. They take effect in order.
type Change struct {
	Warnings []*dsl.Error

	users, rules []revision.Edit
	err          error // the first
}

// Err returns the first fault that shows without the store.
func (c *Change) Err() error { return c.err }

func (c *Change) fail(err error) bool {
	if c.err == nil {
		c.err = err
	}
	return err != nil
}

// SetUser adds a user, or replaces the whole entry.
func (c *Change) SetUser(name string, u decide.User) {
	if name == "" { // It would be the entry of every anonymous client.
		c.fail(errors.New("the user's name is empty"))
	}
	var b decide.Batch
	b.SetUser(name, u)
	c.fail(decide.New().Apply(&b))
	c.users = append(c.users, revision.Edit{
		Key:  revision.Key{Kind: revision.User, Name: name},
		Tags: slices.Clone(u.Tags), Groups: slices.Clone(u.Groups), Attributes: maps.Clone(u.Attributes),
	})
}

// RemoveUser removes a user, who must be there.
func (c *Change) RemoveUser(name string) {
	c.users = append(c.users, revision.Edit{Key: revision.Key{Kind: revision.User, Name: name}, Remove: true})
}

// PutRules adds the rules of a file, each in place of any of its name.
func (c *Change) PutRules(name string, src []byte) {
	eng := decide.New(decide.WithWarnings(func(w *dsl.Error) { c.Warnings = append(c.Warnings, w) }))
	if c.fail(eng.Put(name, src)) {
		return
	}
	file, err := dsl.Parse(name, src)
	if c.fail(err) {
		return
	}
	for _, r := range file.Rules {
		text := strings.ToValidUTF8(file.Source.Text()[r.Pos:r.End], "\uFFFD") // Only a comment can be invalid.
		c.rules = append(c.rules, revision.Edit{Key: revision.Key{Kind: revision.Rule, Name: r.Name}, Text: text})
	}
}

// RemoveRule removes a rule, which must be there.
func (c *Change) RemoveRule(name string) {
	c.rules = append(c.rules, revision.Edit{Key: revision.Key{Kind: revision.Rule, Name: name}, Remove: true})
}

// ErrNoUser is the cause of the error for removing a user who is not there.
var ErrNoUser = errors.New("no such user")

// resolve returns the net edits, given which names there are. To remove one that is not there
// is an error, since a revocation with a slip in the name must not pass for done.
func resolve(edits []revision.Edit, exists func(name string) bool, missing error) ([]revision.Edit, error) {
	edits, now := slices.Clone(edits), map[string]bool{}
	for i, e := range edits {
		there, edited := now[e.Name]
		if !edited {
			there = exists(e.Name)
		}
		if e.Remove && !there {
			return nil, fmt.Errorf("remove %.100q: %w", e.Name, missing)
		}
		edits[i].New, now[e.Name] = !there, !e.Remove
	}
	return revision.Net(edits), nil
}

// note returns the note of the revision that some edits make of the one before.
func note(before revision.Note, edits []revision.Edit) revision.Note {
	n := revision.Note{Rules: before.Rules, Users: before.Users, MissingElse: before.MissingElse}
	counts := map[revision.Kind]*int{revision.User: &n.Users, revision.Rule: &n.Rules}
	for _, e := range edits {
		if e.New {
			*counts[e.Kind]++
		}
		if e.Remove {
			*counts[e.Kind]--
		}
	}
	first, verb := edits[0], "set"
	if first.Remove {
		verb = "remove"
	} else if first.Kind == revision.Rule {
		verb = "put"
	}
	n.Change, n.ChangesRules = fmt.Sprintf("%s %s %.100s", first.Kind, verb, first.Name), revision.Has(edits, revision.Rule)
	if len(edits) > 1 {
		n.Change += fmt.Sprintf(" and %d more", len(edits)-1)
	}
	return n
}
