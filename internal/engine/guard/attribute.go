package guard

import (
	"slices"
	"strings"
)

// attributes are sorted by name, and never change.
type attributes []attribute

type attribute struct {
	name, value string
	key         key // that of the IsAttribute test which it passes
}

func newAttributes(values map[string]string) attributes {
	list := make(attributes, 0, len(values))
	for name, value := range values {
		list = append(list, attribute{name, value, keyOf(IsAttribute, Placeholder(name)+value)})
	}
	slices.SortFunc(list, func(a, b attribute) int { return strings.Compare(a.name, b.name) })
	return list
}

func (list attributes) get(name string) (value string, ok bool) {
	// Among a few, testing for equality is faster than ordering.
	for len(list) > indexed {
		if half := len(list) / 2; name < list[half].name {
			list = list[:half]
		} else {
			list = list[half:]
		}
	}
	for i := range list {
		if list[i].name == name {
			return list[i].value, true
		}
	}
	return "", false
}

// listedAttributes returns the attributes that the directory gives, or nil.
func (e *Eval) listedAttributes() *attributes {
	if e.Listed == nil {
		return nil
	}
	return e.Listed.attributes
}

// attribute returns the directory's value, even an empty one, or else the client's own.
func (e *Eval) attribute(name string) string {
	if listed := e.listedAttributes(); listed != nil {
		if value, ok := listed.get(name); ok {
			return value
		}
	}
	value, _ := e.Subject.details.attributes.get(name)
	return value
}
