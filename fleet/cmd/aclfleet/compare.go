package main

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/files/usersfile"
)

// A fate is what a revision does to a rule or a user.
type fate string

const (
	added   fate = "add"
	changed fate = "change"
	removed fate = "remove"
)

type difference struct {
	revision.Key
	fate fate
}

func (d difference) String() string {
	return fmt.Sprintf("%s %s %s", d.fate, d.Kind, textfile.Quote(d.Name))
}

// differences are in order of kind and name. They are nil if they are unknown.
type differences []difference

func compare(from, to *inventory) differences {
	d := differences{}
	d = appendDifferences(d, revision.Rule, from.rules, to.rules, func(a, b string) bool { return a == b })
	d = appendDifferences(d, revision.User, from.users, to.users, sameUser)
	slices.SortFunc(d, func(a, b difference) int { return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Name, b.Name)) })
	return d
}

func appendDifferences[V string | usersfile.User](d differences, kind revision.Kind, from, to map[string]V, same func(a, b V) bool) differences {
	for name, was := range from {
		if is, ok := to[name]; !ok {
			d = append(d, difference{revision.Key{Kind: kind, Name: name}, removed})
		} else if !same(was, is) {
			d = append(d, difference{revision.Key{Kind: kind, Name: name}, changed})
		}
	}
	for name := range to {
		if _, ok := from[name]; !ok {
			d = append(d, difference{revision.Key{Kind: kind, Name: name}, added})
		}
	}
	return d
}

func sameUser(a, b usersfile.User) bool {
	set := func(names []string) []string { return slices.Compact(slices.Sorted(slices.Values(names))) }
	same := func(a, b []string) bool { return slices.Equal(a, b) || slices.Equal(set(a), set(b)) }
	return same(a.Tags, b.Tags) && same(a.Groups, b.Groups) && maps.Equal(a.Attributes, b.Attributes)
}

// undoing returns the differences that touch what the steps have changed. If those have forgotten
// some of the names that they removed, any name that is added may be one.
func (d differences) undoing(steps []revision.Step) differences {
	edited, forgot := map[revision.Key]bool{}, false
	for _, s := range steps {
		forgot = forgot || s.Forgot
		for _, e := range s.Edits {
			edited[e.Key] = true
		}
	}
	return slices.DeleteFunc(slices.Clone(d), func(d difference) bool { return !edited[d.Key] && (!forgot || d.fate != added) })
}

func (d differences) count(kind revision.Kind, f fate) (n int) {
	for _, d := range d {
		if d.Kind == kind && d.fate == f {
			n++
		}
	}
	return n
}

// summary returns a line of counts for the rules, and one for the users.
func (d differences) summary() (lines string) {
	if d == nil {
		return ""
	}
	for _, kind := range []revision.Kind{revision.Rule, revision.User} {
		lines += fmt.Sprintf("%ss: %d added, %d changed, %d removed\n", kind, d.count(kind, added), d.count(kind, changed), d.count(kind, removed))
	}
	return lines
}

func (d differences) lines(indent string) string {
	var b strings.Builder
	for _, d := range d {
		fmt.Fprintln(&b, indent+d.String())
	}
	return b.String()
}

func (d differences) print(w io.Writer) error {
	_, err := io.WriteString(w, d.lines("")+d.summary())
	return err
}

// sample returns the lines of as many as an error can bear.
func (d differences) sample() string {
	const most = 50
	if len(d) > most {
		return d[:most].lines("  ") + fmt.Sprintf("  and %d more, which --dry-run lists\n", len(d)-most)
	}
	return d.lines("  ")
}
