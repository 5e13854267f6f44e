package logic

import "github.com/topicacl/topicacl/decide"

// Holders has the names of the users with each tag, group and value of an attribute.
type Holders struct {
	table *Table
	of    map[atom][]string
}

// NewHolders returns an index of no users, for the formulas that t has so far.
func NewHolders(t *Table) Holders { return Holders{t, map[atom][]string{}} }

// Add adds a user.
func (h Holders) Add(id decide.Identity) {
	add := func(a atom) {
		if _, asked := h.table.atoms[a]; asked {
			h.of[a] = append(h.of[a], id.User)
		}
	}
	for _, tag := range id.Tags {
		add(atom{hasTag, 0, tag})
	}
	for _, group := range id.Groups {
		add(atom{inGroup, 0, group})
	}
	for key, value := range id.Attributes {
		if s, asked := h.table.slotOfKey[key]; asked {
			add(atom{equals, s, value})
		}
	}
}

// Of returns user names, perhaps with repeats, such that f holds only for those, if no client has
// traits but its user's. It is not ok if f's form does not show that. The caller must not change them.
func (h Holders) Of(f Formula) (names []string, ok bool) {
	switch n := &h.table.nodes[f.node()]; {
	case n.kind == conjunction && f.negated(): // A disjunction needs all of its operands.
		for _, arg := range n.args {
			more, ok := h.Of(arg.Not())
			if !ok {
				return nil, false
			}
			names = append(names, more...)
		}
		return names, true
	case n.kind == conjunction:
		for _, arg := range n.args {
			if some, bounded := h.Of(arg); bounded && (!ok || len(some) < len(names)) {
				names, ok = some, true
			}
		}
	case f.negated():
	case n.kind == equals && n.slot == userSlot:
		return []string{n.text}, true
	case n.kind == hasTag, n.kind == inGroup, n.kind == equals && n.slot >= firstAttribute && n.text != "":
		return h.of[n.atom], true
	}
	return names, ok
}
