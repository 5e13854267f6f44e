package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/limit"
)

// A label is a tag, a group or the key of an attribute.
type label struct{ kind, text string }

func (l label) folded() label { return label{l.kind, strings.ToLower(strings.ToUpper(l.text))} }

// A mention is a test of a label.
type mention struct {
	text   string
	source *dsl.Source
	pos    dsl.Pos
}

// warnOfCase reports the users' labels that the policy tests only in another letter case.
// A user who is "suspended" passes every test of "Suspended", on every broker at once.
func warnOfCase(c *revision.Content, warn func(*dsl.Error)) error {
	if c.Users == nil {
		return nil
	}
	users, err := usersfile.Parse(c.Users.Name, c.Users.Data)
	if err != nil {
		return err
	}
	settled, mentions := map[label]bool{}, map[label]mention{}
	for _, f := range c.Policies {
		source, err := dsl.NewSource(f.Name, f.Data)
		if err != nil {
			return err
		}
		if _, err := source.Scan(func(r *dsl.Rule) bool {
			for _, b := range r.Branches {
				eachTested(b.If, func(l label, pos dsl.Pos) {
					if !settled[l] {
						settled[l], mentions[l.folded()] = true, mention{l.text, source, pos}
					}
				})
			}
			return true
		}); err != nil {
			return err
		}
	}
	warned := 0
	for _, name := range slices.Sorted(maps.Keys(users)) {
		held := labelsOf(users[name])
		for _, l := range held {
			m, near := mentions[l.folded()]
			if !near || settled[l] || slices.Contains(held, label{l.kind, m.text}) {
				continue
			}
			warn(m.source.ErrorAt(m.pos, fmt.Sprintf("in %s the user %s has the %s %s, which is not %s: letter case counts",
				textfile.Printable(c.Users.Name), textfile.Quote(name), l.kind, textfile.Quote(l.text), textfile.Quote(m.text))))
			if settled[l], warned = true, warned+1; warned == limit.Errors {
				return nil
			}
		}
	}
	return nil
}

func eachTested(c *dsl.Cond, visit func(label, dsl.Pos)) {
	switch {
	case c.Op == dsl.OpHas:
		visit(label{"tag", c.Text}, c.Pos)
	case c.Op == dsl.OpInGroup:
		visit(label{"group", c.Text}, c.Pos)
	case c.Who == dsl.Attribute:
		visit(label{"attribute", c.Key}, c.Pos)
	}
	for _, part := range c.Parts {
		if part.Who == dsl.Attribute {
			visit(label{"attribute", part.Key}, c.Pos)
		}
	}
	for _, arg := range c.Args {
		eachTested(arg, visit)
	}
}

func labelsOf(u usersfile.User) (labels []label) {
	for _, tag := range u.Tags {
		labels = append(labels, label{"tag", tag})
	}
	for _, group := range u.Groups {
		labels = append(labels, label{"group", group})
	}
	for _, key := range slices.Sorted(maps.Keys(u.Attributes)) {
		labels = append(labels, label{"attribute", key})
	}
	return labels
}
