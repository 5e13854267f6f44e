// Package labels finds the denials that would never apply for want of a tag, a group or an
// attribute: because nothing gives clients any, or because the users file spells it otherwise.
//
// A denial needs a label if a client can be allowed without the label and denied with it. So
// "IF USER HAS Banned THEN DENY" needs one, and so does "IF NOT USER HAS Banned THEN ALLOW".
package labels

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/located"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/limit"
)

// A Kind is what a label is to a client.
type Kind string

// The kinds.
const (
	Tag       Kind = "tag"
	Group     Kind = "group"
	Attribute Kind = "attribute"
)

// A Label is a tag, a group or an attribute.
type Label struct {
	Kind Kind
	Name string // an attribute's key; "" for whichever group a topic's level names

	value string // of an attribute, or "" for any
}

func (l Label) String() string {
	switch {
	case l.Name == "" && l.Kind == Group:
		return "a group"
	case l.value != "":
		return fmt.Sprintf("the attribute %s with the value %s", textfile.Quote(l.Name), textfile.Quote(l.value))
	}
	return fmt.Sprintf("the %s %s", l.Kind, textfile.Quote(l.Name))
}

func (l Label) folded() Label { return Label{l.Kind, fold(l.Name), fold(l.value)} }

func fold(text string) string { return strings.ToLower(strings.ToUpper(text)) }

// A need is the first test by which a denial, or else a grant, needs a label.
type need struct {
	label  Label
	by     dsl.Verdict
	rule   string
	source *dsl.Source
	pos    dsl.Pos
}

func (n need) errorf(format string, args ...any) *dsl.Error {
	does := map[dsl.Verdict]string{dsl.Deny: "denies", dsl.Allow: "grants"}[n.by]
	return located.Error(n.source, n.pos, fmt.Sprintf("rule %s %s by %s, ", n.rule, does, n.label)+fmt.Sprintf(format, args...))
}

// Check returns an error if the users file misses a denial only by letter case. Without
// a users file it returns what the denials need from elsewhere.
func Check(policies []decide.File, users *decide.File) (Missing, error) {
	needs, err := find(policies, dsl.Deny)
	if err != nil || len(needs) == 0 {
		return nil, err
	}
	if users == nil {
		return missing(needs), nil
	}
	return nil, checkCase(needs, users)
}

// CheckEntries is [Check] for users that are in no file.
func CheckEntries(policies []decide.File, users map[string]usersfile.User) error {
	needs, err := find(policies, dsl.Deny)
	if err != nil || len(needs) == 0 {
		return err
	}
	return checkCaseIn("the directory", needs, users)
}

// CheckGrants returns a [dsl.ErrorList] of the grants that the users file misses only by
// letter case. Those let no one in, so they deserve no more than a warning.
func CheckGrants(policies []decide.File, users *decide.File) error {
	if users == nil {
		return nil
	}
	needs, err := find(policies, dsl.Allow)
	if err != nil {
		return err
	}
	return checkCase(needs, users)
}

// Needed reports whether a denial of the rule needs a label.
func Needed(r *dsl.Rule) bool {
	for test, towards := range r.Tests() {
		if len(neededBy(dsl.Deny, test, towards)) > 0 {
			return true
		}
	}
	return false
}

func find(policies []decide.File, by dsl.Verdict) (needs []need, err error) {
	seen := map[Label]bool{}
	for _, file := range policies {
		source, err := dsl.NewSource(file.Name, file.Data)
		if err != nil {
			return nil, err
		}
		if _, err := source.Scan(func(r *dsl.Rule) bool {
			for test, towards := range r.Tests() {
				for _, label := range neededBy(by, test, towards) {
					if !seen[label] {
						seen[label], needs = true, append(needs, need{label, by, r.Name, source, test.Pos})
					}
				}
			}
			return true
		}); err != nil {
			return nil, err
		}
	}
	return needs, nil
}

// neededBy returns the labels of a test, if only they can lead a client towards a verdict.
func neededBy(verdict dsl.Verdict, test *dsl.Cond, towards dsl.Verdict) (labels []Label) {
	if holdsWithoutLabels(test) == (towards == verdict) {
		return nil
	}
	switch {
	case test.Op == dsl.OpHas:
		return []Label{{Kind: Tag, Name: test.Text}}
	case test.Op == dsl.OpInGroup || test.Op == dsl.OpInGroupAt:
		return []Label{{Kind: Group, Name: test.Text}}
	case test.Who == dsl.Attribute:
		labels = append(labels, Label{Kind: Attribute, Name: test.Key})
		if (test.Op == dsl.OpIs || test.Op == dsl.OpMatches) && test.Text != "" {
			labels = append(labels, Label{Attribute, test.Key, test.Text})
		}
	}
	for _, part := range test.Parts {
		if part.Who == dsl.Attribute {
			labels = append(labels, Label{Kind: Attribute, Name: part.Key})
		}
	}
	return labels
}

// holdsWithoutLabels is for a test that reads one. A missing attribute is empty.
func holdsWithoutLabels(test *dsl.Cond) bool {
	if test.Who != dsl.Attribute {
		return false
	}
	if test.Op == dsl.OpRegex {
		matches, _ := regexp.MatchString(test.Text, "") // The parser has checked it.
		return matches
	}
	return test.Text == "" && !slices.ContainsFunc(test.Parts, func(p dsl.Part) bool { return p != dsl.Part{} })
}

// Missing is what a policy's denials need where there is no users file: tags, groups and each
// key of an attribute, with the first rule for each. It keeps nothing of the policy's text.
type Missing []lack

type lack struct {
	label Label
	err   *dsl.Error
}

func missing(needs []need) (m Missing) {
	seen := map[Label]bool{}
	for _, n := range needs {
		source := Label{Kind: n.label.Kind}
		if source.Kind == Attribute {
			source.Name = n.label.Name
		}
		if !seen[source] {
			seen[source] = true
			err := n.errorf(`and nothing gives clients any %s; add a users file, even if it is only {"users": {}}`, n.label.Kind)
			err.Excerpt = ""
			m = append(m, lack{Label{Kind: source.Kind, Name: strings.Clone(n.label.Name)}, err})
		}
	}
	return m
}

// Unless returns an error that names a rule, unless each label is one that the broker gives.
// A nil given stands for none.
func (m Missing) Unless(given func(kind, name string) bool) error {
	for _, l := range m {
		if given == nil || !given(string(l.label.Kind), l.label.Name) {
			return l.err
		}
	}
	return nil
}

// checkCase refuses a user who is "suspended" where a denial needs "Suspended", unless the user
// has both, or a denial needs that spelling too.
func checkCase(needs []need, file *decide.File) error {
	users, err := usersfile.Parse(file.Name, file.Data)
	if err != nil {
		return err
	}
	return checkCaseIn(textfile.Printable(file.Name), needs, users)
}

func checkCaseIn(place string, needs []need, users map[string]usersfile.User) error {
	exact, near := map[Label]bool{}, map[Label]need{}
	for _, n := range slices.Backward(needs) {
		exact[n.label], near[n.label.folded()] = true, n
	}
	first := map[Label]string{} // the first user by name with each wrong spelling
	for name, user := range users {
		held := labelsOf(user)
		for _, l := range held {
			if n, ok := near[l.folded()]; ok && !exact[l] && !slices.Contains(held, n.label) {
				if other, ok := first[l]; !ok || name < other {
					first[l] = name
				}
			}
		}
	}
	var faults dsl.ErrorList
	for _, l := range slices.SortedFunc(maps.Keys(first), func(a, b Label) int { return strings.Compare(a.String(), b.String()) }) {
		if _, wrongKey := first[Label{Kind: l.Kind, Name: l.Name}]; len(faults) < limit.Errors && (l.value == "" || !wrongKey) {
			faults = append(faults, near[l.folded()].errorf("but in %s the user %s has %s: letter case counts, so spell them alike",
				place, textfile.Quote(first[l]), l))
		}
	}
	if len(faults) == 0 {
		return nil
	}
	return faults
}

func labelsOf(u usersfile.User) (labels []Label) {
	for _, tag := range u.Tags {
		labels = append(labels, Label{Kind: Tag, Name: tag})
	}
	for _, group := range u.Groups {
		labels = append(labels, Label{Kind: Group, Name: group})
	}
	for key, value := range u.Attributes {
		labels = append(labels, Label{Kind: Attribute, Name: key}, Label{Attribute, key, value})
	}
	return labels
}
