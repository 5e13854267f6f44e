package learn

import (
	"cmp"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
)

// A source is a way in which a client's identity gives a level.
type source struct {
	group         bool     // It is one of the client's groups, or else
	name          dsl.Part // this name of the client's,
	before, after string   // between these texts.
}

// A finding is a source, and the evidence for it at one place in the tree of topics.
type finding struct {
	source
	values, users int
	own           bool // It gives each value to one user only.
	key           string
}

func (s source) test(index int) *dsl.Cond {
	c := &dsl.Cond{Op: dsl.OpInGroupAt, Who: dsl.User, Level: int32(index + 1)}
	if !s.group {
		c.Op, c.Who = dsl.OpPosition, 0
		c.Parts = slices.DeleteFunc([]dsl.Part{{Text: s.before}, s.name, {Text: s.after}}, func(p dsl.Part) bool { return p == dsl.Part{} })
	}
	return c
}

// compare puts first what is harder to forge, since a client chooses its id.
func (s source) compare(o source) int {
	trust := func(s source) int {
		return slices.Index([]dsl.Who{dsl.User, dsl.Attribute, 0, dsl.ClientID}, s.name.Who)
	}
	return cmp.Or(trust(s)-trust(o), len(s.before+s.after)-len(o.before+o.after), cmp.Compare(s.name.Key, o.name.Key))
}

// sources appends all that would give a level.
func (u *use) sources(index int, found []source) []source {
	c, v := u.Client, u.levels[index]
	if v.isWildcard() || v.text == "" || index == 0 && v.text[0] == '$' {
		return found
	}
	within := func(who dsl.Who, name string) {
		before, after, has := strings.Cut(v.text, name)
		// In "pump-12" the user "pump-1" is chance.
		if has && name != "" && (before == "" || isSeparator(before[len(before)-1])) && (after == "" || isSeparator(after[0])) {
			found = append(found, source{name: dsl.Part{Who: who}, before: before, after: after})
		}
	}
	within(dsl.User, c.User)
	if c.ClientID != c.User {
		within(dsl.ClientID, c.ClientID)
	}
	for key, value := range c.Attributes {
		if value == v.text {
			found = append(found, source{name: dsl.Part{Who: dsl.Attribute, Key: key}})
		}
	}
	if _, in := slices.BinarySearch(c.Groups, v.text); in {
		found = append(found, source{group: true})
	}
	return found
}

// findOwnLevels finds the levels that the client's identity gives, from index on, among uses whose
// shapes agree before that.
func findOwnLevels(uses []*use, index int) {
	uses = slices.DeleteFunc(slices.Clone(uses), func(u *use) bool { return len(u.levels) <= index })
	text := func(u *use) string { return u.levels[index].text }
	explained := map[source][]*use{}
	var found []source
	for _, u := range uses {
		found = u.sources(index, found[:0])
		for _, s := range found {
			explained[s] = append(explained[s], u)
		}
	}
	weights := map[source]*finding{}
	for s, uses := range explained {
		values, users := distinct(uses, text), distinct(uses, userOf)
		weights[s] = &finding{s, values, users, !s.group && values >= users, "\x00" + s.test(0).String()}
	}
	var texts [][]*use
	if len(weights) > 0 {
		texts = groupBy(uses, text)
	}
	for _, same := range texts {
		// Where many clients use a text, it is chance that it is the name of one.
		strangers := distinct(slices.DeleteFunc(slices.Clone(same), func(u *use) bool { return len(u.sources(index, found[:0])) > 0 }), userOf)
		for _, u := range same {
			found = slices.DeleteFunc(u.sources(index, found[:0]), func(s source) bool {
				w := weights[s]
				if s == (source{name: dsl.Part{Who: dsl.ClientID}}) { // The next connection may have another id.
					return max(w.values, w.users) < strangers
				}
				return w.values < 2 || max(w.values, w.users) < strangers || w.users < 2 && s.name.Who != dsl.ClientID
			})
			if len(found) > 0 {
				u.levels[index].source = weights[slices.MinFunc(found, source.compare)]
			}
		}
	}
	for _, next := range groupBy(uses, func(u *use) string { return u.levels[index].key() }) {
		findOwnLevels(next, index+1)
	}
}
