package logic

import "github.com/topicacl/topicacl/decide"

// Holders has the names of the users with each tag, group and value of an attribute.
type Holders struct {
	table *Table
	of    map[atom][]string
}

// NewHolders returns an index of no users, for the attributes that t has so far.
func NewHolders(t *Table) Holders { return Holders{t, map[atom][]string{}} }

// Add adds a user.
func (h Holders) Add(id decide.Identity) {
	for _, trait := range h.traitsOf(id) {
		h.of[trait] = append(h.of[trait], id.User)
	}
}

func (h Holders) traitsOf(id decide.Identity) (traits []atom) {
	for _, tag := range id.Tags {
		traits = append(traits, atom{hasTag, 0, tag})
	}
	for _, group := range id.Groups {
		traits = append(traits, atom{inGroup, 0, group})
	}
	for i, key := range h.table.attributes {
		if value := id.Attributes[key]; value != "" {
			traits = append(traits, atom{equals, firstAttribute + slot(i), value})
		}
	}
	return traits
}

// Like returns the name of id, and the users who have a trait of it that at most so many have.
// The formula holds for every other client, if no client has traits but its user's.
func (h Holders) Like(id decide.Identity, most int) (names []string, others Formula) {
	names, lacks := []string{id.User}, []Formula{h.table.atom(equals, userSlot, id.User).Not()}
	for _, trait := range h.traitsOf(id) {
		if holders := h.of[trait]; len(holders) <= most {
			names, lacks = append(names, holders...), append(lacks, h.table.atom(trait.kind, trait.slot, trait.text).Not())
		}
	}
	return names, h.table.and(lacks)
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
