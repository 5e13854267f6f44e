package lint

import (
	"errors"
	"slices"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/labels"
)

// The checks of the rules against a users file.

// findMiscased runs the check that brokers run on a load. They refuse a denial that the users
// file misses only by letter case.
func (l *linter) findMiscased() map[dsl.Position][]string {
	files, found := l.model.Files, map[dsl.Position][]string{}
	if files.Users == nil || !l.wants(LetterCase) {
		return nil
	}
	add := func(err error, consequence string) {
		var faults dsl.ErrorList
		errors.As(err, &faults)
		for _, fault := range faults {
			found[fault.Position] = append(found[fault.Position], fault.Msg+consequence)
		}
	}
	_, err := labels.Check(files.Policies, files.Users)
	add(err, "; a broker refuses to load this")
	add(labels.CheckGrants(files.Policies, files.Users), "")
	return found
}

// checkHeld looks for the tags, groups and attributes of a test that the users lack.
func (l *linter) checkHeld(c *dsl.Cond) {
	if l.holders == nil {
		return
	}
	if messages := l.miscased[l.rule.Source.Position(c.Pos)]; messages != nil {
		for _, message := range messages {
			l.report(Finding{Check: LetterCase, Pos: c.Pos}, "%s", message)
		}
		return
	}
	need := func(held names, what, name string) {
		if !held.has(name) {
			l.report(Finding{Check: Unheld, Pos: c.Pos}, "no user %s %s%s", what, textfile.Quote(name), held.hint(name))
		}
	}
	read := c.Names()
	for i, name := range read {
		if name.Who == dsl.Attribute && !slices.Contains(read[:i], name) {
			need(l.holders.keys, "has the attribute", name.Key)
		}
	}
	switch c.Op {
	case dsl.OpHas:
		need(l.holders.tags, "has the tag", c.Text)
	case dsl.OpInGroup:
		need(l.holders.groups, "is in the group", c.Text)
	}
}

// holders are the tags, groups and keys of attributes that someone in a users file has.
type holders struct{ tags, groups, keys names }

// names are sorted.
type names []string

func newHolders(users analysis.Users) *holders {
	if users == nil {
		return nil
	}
	var h holders
	for _, u := range users {
		h.tags, h.groups = append(h.tags, u.Tags...), append(h.groups, u.Groups...)
		for key, value := range u.Attributes {
			if value != "" { // which is the same as none
				h.keys = append(h.keys, key)
			}
		}
	}
	slices.Sort(h.keys)
	slices.Sort(h.tags)
	slices.Sort(h.groups)
	return &holders{slices.Compact(h.tags), slices.Compact(h.groups), slices.Compact(h.keys)}
}

func (ls names) has(label string) bool {
	_, found := slices.BinarySearch(ls, label)
	return found
}

func (ls names) hint(label string) string {
	// Among many, a near miss is likelier to be another number than a typo.
	const most = 100
	if len(ls) <= most {
		if near := nearMiss(label, ls); near != "" {
			return "; did you mean " + textfile.Quote(near) + "?"
		}
	}
	return ""
}
