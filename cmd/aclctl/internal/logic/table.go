// Package logic finds a request that satisfies some formulas, or proves that there
// is none.
//
// A request has a user name, a client id, any set of tags and groups, and a topic
// of one or more levels. The [Solver] splits cases on the formulas, and checks each
// case against what is true of text: a name has one value, and a TOPIC POSITION test
// is an equation between a level and the names. A regular expression is run on a
// name whose value is known. On any other name it is taken to be free to match or
// not, which can cost a proof but never gives a false one.
package logic

import (
	"encoding/binary"
	"slices"
	"strconv"
	"strings"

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
type slot uint8

const (
	userSlot slot = iota
	clientSlot
	firstLevel
	slots = firstLevel + limit.Levels
)

func nameSlot(who dsl.Who) slot {
	if who == dsl.User {
		return userSlot
	}
	return clientSlot
}

type kind uint8

const (
	conjunction kind = iota
	hasTag
	inGroup
	reaches // the topic has the level
	equals  // the slot holds the text
	matches // the name matches the regular expression
	fills   // the level is the template, and no name in that is empty
	dollar  // the level starts with "$"
)

// In a template these bytes, which UTF-8 does not use, stand for the names.
const (
	userMark   = 0xfe
	clientMark = 0xff
)

type atom struct {
	kind kind
	slot slot
	text string
}

type node struct {
	atom
	args []Formula // of a conjunction
}

// A Table holds formulas, each one once.
type Table struct {
	nodes        []node
	atoms        map[atom]Formula
	conjunctions map[string]Formula
	regexes      map[string]*regex
	key          []byte
}

// NewTable returns a table that holds only the constants.
func NewTable() *Table {
	return &Table{
		nodes:        make([]node, 1), // True is the conjunction of nothing
		atoms:        map[atom]Formula{},
		conjunctions: map[string]Formula{},
		regexes:      map[string]*regex{},
	}
}

func (t *Table) add(n node) Formula {
	t.nodes = append(t.nodes, n)
	return Formula(len(t.nodes)-1) << 1
}

func (t *Table) atom(k kind, s slot, text string) Formula {
	a := atom{k, s, text}
	f, ok := t.atoms[a]
	if !ok {
		f = t.add(node{atom: a})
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

// NameIs returns the formula that one of the client's names is text.
func (t *Table) NameIs(who dsl.Who, text string) Formula { return t.atom(equals, nameSlot(who), text) }

// Cond returns the formula for a condition that package dsl has accepted.
func (t *Table) Cond(c *dsl.Cond) Formula {
	switch c.Op {
	case dsl.OpIs, dsl.OpMatches:
		return t.NameIs(c.Who, c.Text)
	case dsl.OpHas:
		return t.atom(hasTag, 0, c.Text)
	case dsl.OpInGroup:
		return t.atom(inGroup, 0, c.Text)
	case dsl.OpRegex:
		if t.regexes[c.Text] == nil {
			t.regexes[c.Text] = newRegex(c.Text)
		}
		return t.atom(matches, nameSlot(c.Who), c.Text)
	case dsl.OpPosition:
		return t.position(firstLevel+slot(c.Level-1), c.Parts)
	case dsl.OpNot:
		return t.Cond(c.Args[0]).Not()
	}
	args := make([]Formula, len(c.Args))
	for i, arg := range c.Args {
		args[i] = t.Cond(arg)
	}
	if c.Op == dsl.OpOr {
		return t.Or(args...)
	}
	return t.and(args)
}

func (t *Table) position(level slot, parts []dsl.Part) Formula {
	var template []byte
	k := equals
	for _, part := range parts {
		switch part.Who {
		case dsl.User:
			template, k = append(template, userMark), fills
		case dsl.ClientID:
			template, k = append(template, clientMark), fills
		default:
			template = append(template, part.Text...)
		}
	}
	if len(template) == 0 {
		return False
	}
	return t.And(t.reaches(level), t.atom(k, level, string(template)))
}

func (t *Table) reaches(level slot) Formula {
	if level <= firstLevel {
		return True
	}
	return t.atom(reaches, level, "")
}

// Topics returns the formula that the topic is one that r speaks of: it is in r's
// scope, and r's pattern matches it.
func (t *Table) Topics(r *dsl.Rule) Formula {
	scope := r.EffectiveScope()
	if !scope.HasTopics() {
		return True
	}
	sys := t.atom(equals, firstLevel, "$SYS")
	all := make([]Formula, 0, 4+strings.Count(r.Topic, "/"))
	switch {
	case scope == dsl.PublishSys || scope == dsl.SubscribeSys:
		all = append(all, sys)
	case r.Topic == "":
		all = append(all, sys.Not())
	case r.Topic[0] == '+' || r.Topic[0] == '#':
		all = append(all, sys.Not(), t.atom(dollar, firstLevel, "").Not())
	case r.Topic[0] == '/': // a lone empty level is no topic
		all = append(all, t.reaches(firstLevel+1))
	}
	if r.Topic == "" || r.Topic == "#" {
		return t.and(all)
	}
	pattern, open := strings.CutSuffix(r.Topic, "/#")
	level := firstLevel
	for more := true; more; level++ {
		var text string
		if text, pattern, more = strings.Cut(pattern, "/"); text != "+" {
			all = append(all, t.atom(equals, level, text))
		}
	}
	all = append(all, t.reaches(level-1))
	if !open {
		all = append(all, t.reaches(level).Not())
	}
	return t.and(all)
}

// Names returns some texts such that f holds only if the name is one of them. It
// returns none if f's form does not show that.
func (t *Table) Names(f Formula, who dsl.Who) []string {
	names, _ := t.appendNames(nil, f, nameSlot(who))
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
	for s := range slots {
		if _, ok := t.atoms[atom{equals, s, text}]; ok {
			return true
		}
	}
	return false
}
