// Package logic finds a request that satisfies some formulas, or proves that there
// is none.
//
// A request has names, which are a user name, a client id and any attributes. It has
// any set of tags and groups, perhaps an address, a topic of one or more levels, and a
// filter that matches the topic. The [Solver] splits cases on the formulas, and checks
// each case against what is true of addresses and of text: a name has one value, and a
// test that joins names is an equation. A regular expression is run on a name whose
// value is known. On any other name it is taken to be free to match or not, which can
// cost a proof but never gives a false one.
package logic

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strconv"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/limit"
)

// A Formula is a statement about a request: a node of a [Table], and in the lowest
// bit whether it is negated. Formulas that differ only in the order of their
// operands, or by De Morgan's laws, are equal.
type Formula int32

// The constants.
const (
	True Formula = iota
	False
)

// Not returns the negation of f.
func (f Formula) Not() Formula { return f ^ 1 }

func (f Formula) negated() bool { return f&1 != 0 }
func (f Formula) node() int     { return int(f >> 1) }

// operand returns an argument of f's node as f uses it: a negated conjunction is
// the disjunction of the negated arguments.
func (f Formula) operand(arg Formula) Formula { return arg ^ f&1 }

// A slot is a text of the request: one of its names, or a level of its topic.
type slot int32

const (
	userSlot slot = iota
	clientSlot
	firstLevel
	// lastLevel stands for all the levels that no pattern or position can name.
	lastLevel      = firstLevel + limit.Levels
	firstAttribute = lastLevel + 1
)

func levelSlot(position int32) slot { return firstLevel + slot(position-1) }

func (s slot) isLevel() bool { return firstLevel <= s && s <= lastLevel }

type kind uint8

const (
	conjunction kind = iota
	hasTag
	inGroup
	inGroupAt // the level is not empty, and is one of the groups
	reaches   // the topic has the level
	equals    // the slot holds the text
	matches   // the name matches the regular expression
	fills     // the slot holds the template, and no name in that is empty
	extends   // likewise, with more text after the template
	dollar    // the level starts with "$"
	within    // the address is known, and is in the network

	plus       // the filter has "+" for the level
	hashed     // the filter has "#" for the level or an earlier one
	longFilter // the filter is the text, which has too many levels to reason about
)

type atom struct {
	kind kind
	slot slot
	text string
}

type node struct {
	atom
	args []Formula // those of a conjunction, or what an atom implies
}

// A Table holds formulas, each one once.
type Table struct {
	// ReadPrefixes has a regular expression such as "^dev-.*" read as the STARTS WITH that
	// it equals. Set it before the first formula is added.
	ReadPrefixes bool
	// ReadLists likewise has one that matches few names, such as "^(ana|bob)$", read as those.
	ReadLists bool

	nodes        []node
	atoms        map[atom]Formula
	conjunctions map[string]Formula
	regexes      map[string]*regex
	templates    map[string]word // in which a name is its slot's variable
	networks     map[string]netip.Prefix
	attributes   []string // their keys, from firstAttribute on
	slotOfKey    map[string]slot
	key          []byte
	sealed       int // the number of nodes at the call of Seal, or 0
}

// NewTable returns a table that holds only the constants.
func NewTable() *Table {
	return &Table{
		nodes:        make([]node, 1), // True is the conjunction of nothing
		atoms:        map[atom]Formula{},
		conjunctions: map[string]Formula{},
		regexes:      map[string]*regex{},
		templates:    map[string]word{},
		networks:     map[string]netip.Prefix{},
		slotOfKey:    map[string]slot{},
	}
}

// Len returns the number of formulas so far.
func (t *Table) Len() int { return len(t.nodes) }

// Seal says that later formulas are about single clients. A witness avoids their texts only
// where it must, so its own stay short however many clients are asked about.
func (t *Table) Seal() { t.sealed = len(t.nodes) }

func (t *Table) add(n node) Formula {
	t.nodes = append(t.nodes, n)
	return Formula(len(t.nodes)-1) << 1
}

func (t *Table) atom(k kind, s slot, text string, implies ...Formula) Formula {
	a := atom{k, s, text}
	f, ok := t.atoms[a]
	if !ok {
		f = t.add(node{a, implies})
		t.atoms[a] = f
	}
	return f
}

// And returns the formula that all of fs hold.
func (t *Table) And(fs ...Formula) Formula { return t.and(slices.Clone(fs)) }

// Or returns the formula that one of fs holds.
func (t *Table) Or(fs ...Formula) Formula {
	args := make([]Formula, len(fs))
	for i, f := range fs {
		args[i] = f.Not()
	}
	return t.and(args).Not()
}

func (t *Table) and(args []Formula) Formula {
	slices.Sort(args)
	args = slices.Compact(args)
	if len(args) > 0 && args[0] == True {
		args = args[1:]
	}
	t.key = t.key[:0]
	for i, f := range args {
		if f == False || i > 0 && f == args[i-1].Not() {
			return False
		}
		t.key = binary.LittleEndian.AppendUint32(t.key, uint32(f))
	}
	switch len(args) {
	case 0:
		return True
	case 1:
		return args[0]
	}
	f, ok := t.conjunctions[string(t.key)]
	if !ok {
		f = t.add(node{args: args})
		t.conjunctions[string(t.key)] = f
	}
	return f
}

// slots returns the number of slots so far.
func (t *Table) slots() slot { return firstAttribute + slot(len(t.attributes)) }

// nameSlot takes a key if who is an attribute.
func (t *Table) nameSlot(who dsl.Who, key string) slot {
	switch who {
	case dsl.User:
		return userSlot
	case dsl.ClientID:
		return clientSlot
	}
	s, ok := t.slotOfKey[key]
	if !ok {
		s = t.slots()
		t.slotOfKey[key], t.attributes = s, append(t.attributes, key)
	}
	return s
}

// Names returns some texts such that f holds only if the user name, or the client id,
// is one of them. It returns none if f's form does not show that.
func (t *Table) Names(f Formula, who dsl.Who) []string {
	names, _ := t.appendNames(nil, f, t.nameSlot(who, ""))
	slices.Sort(names)
	return slices.Compact(names)
}

func (t *Table) appendNames(names []string, f Formula, s slot) (_ []string, ok bool) {
	n, before := &t.nodes[f.node()], len(names)
	switch {
	case n.kind == equals && n.slot == s && !f.negated():
		return append(names, n.text), true
	case n.kind != conjunction:
		return names, false
	}
	// One operand is enough for a conjunction, and a disjunction needs them all.
	for _, arg := range n.args {
		names, ok = t.appendNames(names, f.operand(arg), s)
		if ok && !f.negated() {
			break
		}
		if !ok && f.negated() {
			return names[:before], false
		}
	}
	return names, ok
}

// Fresh returns base, with a number added if a formula compares a name or a level
// with it.
func (t *Table) Fresh(base string) string {
	text := base
	for n := 2; t.mentions(text); n++ {
		text = base + strconv.Itoa(n)
	}
	return text
}

func (t *Table) mentions(text string) bool {
	for s := range t.slots() {
		if _, ok := t.atoms[atom{equals, s, text}]; ok {
			return true
		}
	}
	return false
}
