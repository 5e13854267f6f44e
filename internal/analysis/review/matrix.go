package review

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A Matrix is the policy's rows against its users.
//
// A column has a slot for publishing in each row, and then one for receiving. An operation without
// topics uses only its first. Most of a column is as for other users, so it is stored as runs that
// say where it differs from another.
type Matrix struct {
	Rows  []Row
	Cells []Cell // each distinct one, from index 1 on
	// Bases are what columns differ from. The first is that of a user to whom no rule in particular
	// applies, and the others differ from that.
	Bases  []Column
	Groups []Group // Anonymous, Unlisted and Supplied, then those with all of "#", then the largest

	UsersLeftOut []string // for want of work or room
	Doubts       int      // stored cells that have one
}

// A Cell is what one person gets in one slot.
type Cell struct {
	Usual Share
	// Other is the share of a connection that reaches a topic which the usual one does not.
	Other Share
	Doubt logic.Answer // why there may be more, or 0
	// Absent says that the row has an own level, and the user has no text for it.
	Absent bool
}

// A Group is users with the same answer in every slot.
type Group struct {
	Kind    Kind     // Listed stands for Named too
	Columns []Column // which differ in the rules that decide
	size    int
	all     bool // they have all of the first row
}

// A Column is the cells of one or more users.
type Column struct {
	Users []string
	Base  int // in Matrix.Bases
	// Runs are pairs of a number of slots and their index in Matrix.Cells, or 0 for the base's.
	// The slots after them are the base's too.
	Runs []uint32
	// Examples has, by slot, the other connection of one of the users, unless it is the base's.
	Examples map[int]Example
	Needs    Needs // of the first user's usual connection
}

// An Example is a connection, and a topic that it is allowed.
type Example struct {
	User  string // who gets it; "" for an anonymous client, or for any user of the column
	Needs Needs
	Topic string
}

// Limits bound a matrix.
type Limits struct {
	Rows, Users int // past which there is none
	Cells       int // that all columns together store, of which an example counts as several
}

const cellsPerExample = 8

// Matrix reviews every user on every row. Its error says which limit is passed.
func (r *Review) Matrix(limits Limits) (*Matrix, error) {
	m := &Matrix{Rows: r.rows(), Cells: []Cell{{}}}
	names := r.Names()
	names = names[:len(names)-1] // without the anonymous client
	if len(m.Rows) > limits.Rows || len(names) > limits.Users {
		return nil, fmt.Errorf("the review has %d rows of topics and %d users, and the limits are %d and %d", len(m.Rows), len(names), limits.Rows, limits.Users)
	}
	t := tabulator{
		sheet: r.newSheet(m), room: limits.Cells,
		groups: map[groupKey]int{}, columns: map[string]columnRef{}, families: map[string]*family{},
	}
	base := newDraft()
	for slot, cell := range t.base {
		base.cells[slot] = cell
	}
	m.Bases = []Column{{Runs: base.runs(), Examples: t.baseExamples}}

	t.addWhole(r.user(""))
	unlisted := r.unlisted()
	t.addWhole(unlisted)
	t.addWhole(unlisted.supplied())
	for _, name := range paced(r, names) {
		if r.Work < 0 || t.room < 0 || !t.addUser(r.user(name)) {
			m.UsersLeftOut = append(m.UsersLeftOut, name)
		}
	}
	for _, f := range t.families {
		m.Bases[f.index] = Column{Runs: f.runs(), Examples: f.examples}
	}
	slices.SortStableFunc(m.Groups[3:], func(a, b Group) int {
		if a.all != b.all {
			return map[bool]int{true: -1, false: 1}[a.all]
		}
		return b.size - a.size
	})
	return m, nil
}

// A draft is the cells of a column that differ from those of its base.
type draft struct {
	cells    map[int]uint32
	examples map[int]Example
}

func newDraft() draft { return draft{map[int]uint32{}, map[int]Example{}} }

func (d draft) runs() (runs []uint32) {
	end := 0
	for _, slot := range slices.Sorted(maps.Keys(d.cells)) {
		if slot > end {
			runs = append(runs, uint32(slot-end), 0)
		}
		if n := len(runs); n > 0 && runs[n-1] == d.cells[slot] {
			runs[n-2]++
		} else {
			runs = append(runs, 1, d.cells[slot])
		}
		end = slot + 1
	}
	return runs
}

// A family is users whose columns differ only in slots that are their own.
type family struct {
	draft
	index   int    // in Matrix.Bases
	pending []int  // the slots that may differ from the first base, and have been the own of all users so far
	always  []int  // those that are the own of each
	answers uint64 // as in groupKey
}

// A tabulator gathers columns into groups.
type tabulator struct {
	*sheet
	room     int
	groups   map[groupKey]int
	columns  map[string]columnRef // by their conditions, base and runs
	families map[string]*family
}

type groupKey struct {
	conditions string
	answers    uint64 // the sum of the hashes of all slots, less the first base's
}

type columnRef struct{ group, column int }

// hash is of a slot and the answer in a cell, without its rules.
func (t *tabulator) hash(slot int, cell uint32) uint64 {
	c := &t.Cells[cell]
	var key [16]byte
	return xxhash.Sum64(append(binary.AppendUvarint(key[:0], uint64(slot)), byte(c.Usual.Coverage), byte(c.Other.Coverage), byte(c.Doubt)))
}

// put works out a cell of a draft, and keeps it unless it is like another. It returns what that
// adds to the sum of hashes. An example names its user only if no other could give it.
func (t *tabulator) put(d draft, p *person, slot int, like uint32, named bool) uint64 {
	cell, e := t.fill(p, slot)
	if cell != like {
		d.cells[slot] = cell
		t.room--
	}
	if t.Cells[cell].Doubt != 0 {
		t.Doubts++
	}
	if e != nil {
		if !named {
			e.User = ""
		}
		if base, ok := t.baseExamples[slot]; !ok || !reflect.DeepEqual(base, *e) {
			d.examples[slot] = *e
			t.room -= cellsPerExample
		}
	}
	return t.hash(slot, cell) - t.hash(slot, cmp.Or(like, t.base[slot]))
}

// addWhole adds a group of its own.
func (t *tabulator) addWhole(p *person) {
	d := newDraft()
	for slot, cell := range paced(t.Review, t.base) {
		t.put(d, p, slot, cell, true)
	}
	t.Groups = append(t.Groups, Group{Kind: p.kind, Columns: []Column{{Runs: d.runs(), Examples: d.examples, Needs: t.needs(p.usual.Identity)}}})
}

func (t *tabulator) familyOf(p *person, pr profile) *family {
	if f := t.families[pr.family]; f != nil {
		return f
	}
	f := &family{draft: newDraft(), index: len(t.Bases)}
	t.families[pr.family], t.Bases = f, append(t.Bases, Column{})
	for slot := 0; p.entry != logic.Found && slot < len(t.base); slot++ {
		f.pending = append(f.pending, slot)
	}
	for _, c := range pr.broad {
		f.pending = append(f.pending, c.slots...)
	}
	for i, m := range []mark{personal, byConnection} {
		if (pr.changed|pr.personal)&m != 0 {
			f.pending = append(f.pending, t.marked[i]...)
		}
	}
	t.Work -= len(f.pending)
	slices.Sort(f.pending)
	f.pending = slices.DeleteFunc(slices.Compact(f.pending), func(slot int) bool {
		m := t.marks[slot]
		always := m&pr.personal != 0 && (pr.odd || m&irregular != 0)
		if always {
			f.always = append(f.always, slot)
		}
		return always
	})
	return f
}

// addUser reports whether there was work for it.
func (t *tabulator) addUser(p *person) bool {
	pr := t.profileOf(p)
	f := t.familyOf(p, pr)
	own := slices.Concat(pr.own, f.always)
	slices.Sort(own)
	own = slices.Compact(own)
	f.pending = slices.DeleteFunc(f.pending, func(slot int) bool {
		_, isOwn := slices.BinarySearch(own, slot)
		if !isOwn {
			f.answers += t.put(f.draft, p, slot, t.base[slot], t.marks[slot]&pr.personal != 0)
		}
		return !isOwn
	})
	d, answers, room := newDraft(), f.answers, t.room
	for _, slot := range own {
		like := cmp.Or(f.cells[slot], t.base[slot])
		if _, pending := slices.BinarySearch(f.pending, slot); pending {
			like = 0 // The family's may yet change.
		}
		answers += t.put(d, p, slot, like, true)
	}
	if t.Work < 0 {
		return false
	}

	runs := d.runs()
	key := string(appendNumbers([]byte(pr.conditions), append(runs, uint32(f.index))))
	at, ok := t.columns[key]
	if ok {
		t.room = room
	} else {
		if at.group, ok = t.groups[groupKey{pr.conditions, answers}]; !ok {
			at.group, t.groups[groupKey{pr.conditions, answers}] = len(t.Groups), len(t.Groups)
			t.Groups = append(t.Groups, Group{Kind: Listed, all: slices.ContainsFunc([]int{0, len(t.Rows)}, func(slot int) bool {
				c := t.Cells[cmp.Or(d.cells[slot], f.cells[slot], t.base[slot])]
				return c.Usual.Coverage == decide.CoverageFull || c.Other.Coverage == decide.CoverageFull
			})})
		}
		g := &t.Groups[at.group]
		at.column, g.Columns = len(g.Columns), append(g.Columns, Column{Base: f.index, Runs: runs, Examples: d.examples, Needs: t.needs(p.usual.Identity)})
		t.columns[key] = at
	}
	g := &t.Groups[at.group]
	g.Columns[at.column].Users = append(g.Columns[at.column].Users, p.User)
	g.size++
	return true
}

// appendNumbers appends a list so that what follows cannot be taken for a part of it.
func appendNumbers(key []byte, numbers []uint32) []byte {
	key = binary.AppendUvarint(key, uint64(len(numbers)))
	for _, n := range numbers {
		key = binary.AppendUvarint(key, uint64(n))
	}
	return key
}

// RowOf returns the row of a slot.
func (m *Matrix) RowOf(slot int) *Row { return &m.Rows[slot%len(m.Rows)] }

// Operation returns the operation of a slot, or "" if the slot is not used.
func (m *Matrix) Operation(slot int) string {
	switch row := m.RowOf(slot); {
	case row.Levels != nil:
		return [...]string{request.Publish, request.Receive}[slot/len(m.Rows)]
	case slot < len(m.Rows):
		return row.Scope.String()
	}
	return ""
}

// with returns the share of two filters together.
func (s Share) with(other Share) Share {
	if s.Coverage == other.Coverage {
		return s
	}
	return Share{decide.CoveragePartial, cmp.Or(s.Allow, other.Allow), cmp.Or(s.Deny, other.Deny)}
}
