package edit

import (
	"maps"
	"strings"

	"github.com/topicacl/topicacl/fleet/internal/revision"
)

// A view is what checks need to know of a revision.
type view struct {
	of       string // its digest
	index    *revision.Index
	unstored bool // the index is worth storing, and is not stored

	hasDirectory bool
	users        map[string]revision.Size // those that have changed since the push
	total        revision.Size
	rules        map[string]string // the text of all that read the directory, and of all that have changed
	ruleBytes    map[string]int    // of the latter
	allRuleBytes int
}

// follow brings the view to the end of a chain, which starts with the push of its index.
func (v *view) follow(c *revision.Chain) {
	steps, follows := c.Since(v.of)
	if !follows {
		*v = view{
			index: v.index, unstored: v.unstored, hasDirectory: v.index.UsersBytes > 0, total: v.index.Total,
			users: map[string]revision.Size{}, rules: map[string]string{}, ruleBytes: map[string]int{},
		}
		maps.Copy(v.rules, v.index.Rules)
	}
	edits := revision.NetOf(steps)
	v.total, v.allRuleBytes = v.after(edits)
	for _, e := range edits {
		switch {
		case e.Kind == revision.Rule && e.Remove:
			delete(v.rules, e.Name)
			delete(v.ruleBytes, e.Name)
		case e.Kind == revision.Rule:
			v.rules[e.Name], v.ruleBytes[e.Name] = e.Text, writtenLen(e)
		case e.Remove && v.index.SizeOf(e.Name).Users == 0:
			delete(v.users, e.Name)
		default:
			v.users[e.Name] = e.Size()
		}
		v.hasDirectory = v.hasDirectory || e.Kind == revision.User
	}
	v.of = c.Head().SHA256
}

// after returns what the totals would be after some net edits.
func (v *view) after(edits []revision.Edit) (users revision.Size, ruleBytes int) {
	users, ruleBytes = v.total, v.allRuleBytes
	for _, e := range edits {
		if e.Kind == revision.User {
			users = users.Replace(v.sizeOf(e.Name), e.Size())
		} else {
			ruleBytes += writtenLen(e) - v.ruleBytes[e.Name]
		}
	}
	return users, ruleBytes
}

// writtenLen bounds what a rule takes on lines of its own, even in a file of UTF-16 and CR LF.
func writtenLen(e revision.Edit) int {
	if e.Remove {
		return 0
	}
	return 2 * (len(e.Text) + strings.Count(e.Text, "\n") + strings.Count(e.Text, "\r") + len("\r\n\r\n"))
}

func (v *view) sizeOf(name string) revision.Size {
	if size, changed := v.users[name]; changed {
		return size
	}
	return v.index.SizeOf(name)
}

func (v *view) hasUser(name string) bool { return v.sizeOf(name).Users > 0 }
