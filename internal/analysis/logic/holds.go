package logic

import (
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
)

// Holds reports whether f is true of a client and a valid topic or filter.
func (t *Table) Holds(f Formula, id decide.Identity, filter string) bool {
	return binder{Table: t, Client: &Client{Identity: id}, filter: strings.Split(filter, "/")}.bind(f) == True
}

// onFilter settles an atom that is about the form of a known filter, or returns f.
func (b binder) onFilter(f Formula, n *node) Formula {
	at := int(n.slot - firstLevel)
	switch n.kind {
	case reaches:
		return constant(at < len(b.filter))
	case dollar:
		return constant(strings.HasPrefix(b.level(n.slot), "$"))
	case inGroupAt:
		return constant(b.level(n.slot) != "" && slices.Contains(b.Groups, b.level(n.slot)))
	case plus:
		return constant(b.level(n.slot) == "+" || n.slot == lastLevel && slices.Contains(b.filter[min(at, len(b.filter)):], "+"))
	case hashed:
		return constant(b.filter[len(b.filter)-1] == "#" && (n.slot == anywhere || len(b.filter)-1 <= at))
	case longFilter:
		return constant(strings.Join(b.filter, "/") == n.text)
	}
	return f
}

// level returns "" past the end of the filter.
func (b binder) level(s slot) string {
	if at := int(s - firstLevel); at < len(b.filter) {
		return b.filter[at]
	}
	return ""
}
