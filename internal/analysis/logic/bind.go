package logic

// What becomes of a formula once some things are known of the client.

import (
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/topic"
)

// Parts is a set of the parts of a client.
type Parts uint8

// The parts.
const (
	Name Parts = 1 << iota
	ID
	Address
	Traits // tags, groups and attributes
)

// A Client is an identity of which some parts are open. With open Traits it has those of
// the identity, and perhaps more.
type Client struct {
	decide.Identity
	Open Parts
	// Excludes, unless it is nil, reports whether an open name or id is known not to be text.
	// The caller must rule out witnesses that have such a text.
	Excludes func(part Parts, text string) bool
}

func partOf(s slot) Parts {
	switch {
	case s == userSlot:
		return Name
	case s == clientSlot:
		return ID
	case s.isLevel():
		return 0
	}
	return Traits
}

// Mentions returns the parts of the client that f looks at.
func (t *Table) Mentions(f Formula) (parts Parts) {
	switch n := &t.nodes[f.node()]; n.kind {
	case conjunction:
		for _, arg := range n.args {
			parts |= t.Mentions(arg)
		}
	case hasTag, inGroup, inGroupAt:
		return Traits
	case within:
		return Address
	case equals, matches:
		return partOf(n.slot)
	case fills, extends:
		for _, piece := range t.templates[n.text] {
			if piece.isVariable() {
				parts |= partOf(piece.slot())
			}
		}
		return parts | partOf(n.slot)
	}
	return parts
}

// Tests appends the tests in f that [Table.Bind] may settle for one user with a name, and not for another.
func (t *Table) Tests(tests []Formula, f Formula) []Formula {
	n := &t.nodes[f.node()]
	if n.kind == conjunction {
		for _, arg := range n.args {
			tests = t.Tests(tests, arg)
		}
	} else if parts := t.Mentions(f); parts&Traits != 0 || parts&Name != 0 && !n.slot.isLevel() {
		tests = append(tests, f&^1)
	}
	return tests
}

// Bind returns f without the tests that c settles. A test of a level against the client's
// own names stays as it is, so clients that differ only in those get the same formula.
func (t *Table) Bind(f Formula, c *Client) Formula { return binder{t, c, false, nil}.bind(f) }

// Fill is like [Table.Bind], and also puts the client's names and groups into tests of levels.
// What is left of them is settled by [Table.Is].
func (t *Table) Fill(f Formula, c *Client) Formula { return binder{t, c, true, nil}.bind(f) }

// Is returns the formula that the client has the names of c that are not open and, if its
// traits are open, those that it has for certain.
func (t *Table) Is(c *Client) Formula {
	var all []Formula
	pin := func(s slot) {
		if text, known := (binder{Table: t, Client: c}).name(s); known {
			all = append(all, t.atom(equals, s, text))
		}
	}
	pin(userSlot)
	pin(clientSlot)
	for s := firstAttribute; s < t.slots(); s++ {
		pin(s)
	}
	if c.Open&Traits != 0 {
		for _, tag := range c.Tags {
			all = append(all, t.atom(hasTag, 0, tag))
		}
		for _, group := range c.Groups {
			all = append(all, t.atom(inGroup, 0, group))
		}
	}
	return t.and(all)
}

// Named returns the formula that the user name, or the client id, is text.
func (t *Table) Named(who dsl.Who, text string) Formula {
	return t.atom(equals, t.nameSlot(who, ""), text)
}

// Filter returns the formula that the request's filter is text.
func (t *Table) Filter(text string) Formula { return t.filterIs(text) }

type binder struct {
	*Table
	*Client
	levels bool
	filter []string // the levels of the request, if that is known too
}

func constant(holds bool) Formula {
	if holds {
		return True
	}
	return False
}

func (b binder) bind(f Formula) Formula {
	n := &b.nodes[f.node()]
	if n.kind != conjunction {
		return f.operand(b.test(f&^1, n))
	}
	var room [8]Formula
	args, same := room[:0], true
	for _, arg := range n.args {
		bound := b.bind(arg)
		if bound == False {
			return f.operand(False)
		}
		if same = same && bound == arg; bound != True {
			args = append(args, bound)
		}
	}
	switch {
	case same:
		return f
	case len(args) == 0:
		return f.operand(True)
	case len(args) == 1:
		return f.operand(args[0])
	}
	return f.operand(b.And(args...))
}

// test binds the atom f, whose node is n.
func (b binder) test(f Formula, n *node) Formula {
	if b.filter != nil {
		if settled := b.onFilter(f, n); settled != f {
			return settled
		}
	}
	switch n.kind {
	case hasTag:
		return b.held(slices.Contains(b.Tags, n.text), f)
	case inGroup:
		return b.held(slices.Contains(b.Groups, n.text), f)
	case inGroupAt:
		return b.groupAt(f, n.slot)
	case within:
		if b.Open&Address == 0 {
			return constant(b.networks[n.text].Contains(b.Address.WithZone("").Unmap()))
		}
	case equals:
		if text, known := b.name(n.slot); known {
			return constant(text == n.text)
		}
		if n.slot <= clientSlot && b.Excludes != nil && b.Excludes(partOf(n.slot), n.text) {
			return False
		}
	case matches:
		if text, known := b.name(n.slot); known {
			return constant(b.regexes[n.text].compiled().MatchString(text))
		}
	case fills, extends:
		return b.joined(f, n)
	}
	return f
}

// held binds a test for a trait, which a client with open traits may have without being known to.
func (b binder) held(has bool, test Formula) Formula {
	if has || b.Open&Traits == 0 {
		return constant(has)
	}
	return test
}

func (b binder) groupAt(f Formula, level slot) Formula {
	if !b.levels && len(b.Groups) > 0 {
		return f
	}
	ways := []Formula{b.held(false, f)}
	for _, group := range b.Groups {
		if topic.IsLevel(group) {
			ways = append(ways, b.atom(equals, level, group))
		}
	}
	return b.Or(ways...)
}

func (b binder) joined(f Formula, n *node) Formula {
	var room [64]byte
	filled, whole := room[:0], true
	for _, piece := range b.templates[n.text] {
		if !piece.isVariable() {
			filled = append(filled, byte(piece))
			continue
		}
		name, known := b.name(piece.slot())
		if known && name == "" {
			return False
		}
		filled, whole = append(filled, name...), whole && known
	}
	switch text, known := b.name(n.slot); {
	case !whole:
	case known && n.kind == fills:
		return constant(text == string(filled))
	case known:
		return constant(len(text) > len(filled) && strings.HasPrefix(text, string(filled)))
	case b.levels && n.slot.isLevel():
		if level := string(filled); topic.IsLevel(level) {
			return b.atom(equals, n.slot, level)
		}
		return False
	}
	return f
}

func (b binder) name(s slot) (text string, known bool) {
	switch partOf(s) {
	case Name:
		return b.User, b.Open&Name == 0
	case ID:
		return b.ClientID, b.Open&ID == 0
	case Traits:
		text, known = b.Attributes[b.attributes[s-firstAttribute]]
		return text, known || b.Open&Traits == 0
	}
	return b.level(s), b.filter != nil
}
