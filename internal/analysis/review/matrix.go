package review

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A Matrix is the policy's rows against its users.
//
// A column has a slot for publishing in each row, and then one for receiving. An operation without
// topics uses only its first. Most of a column is as for a user to whom no rule in particular
// applies, so it is stored as runs that say where it differs from that one, Base.
type Matrix struct {
	Rows   []Row
	Cells  []Cell // each distinct one, from index 1 on
	Base   Column
	Groups []Group // Anonymous, Unlisted and Supplied, and then the largest first

	RowsLeftOut  int      // the deepest
	UsersLeftOut []string // for want of work or room
	Doubts       int      // cells of the groups' columns that have one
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
}

// A Column is the cells of one or more users.
type Column struct {
	Users []string
	// Runs are pairs of a number of slots and their index in Matrix.Cells, or 0 for the base's.
	Runs []uint32
	// Examples has, by slot, the other connection of the first user, unless it is the base's.
	Examples map[int]Example
	Needs    Needs // of the first user's usual connection
}

// An Example is a connection, and a topic that it is allowed.
type Example struct {
	User  string // in a column that stands for any name
	Needs Needs
	Topic string
}

// Limits bound a matrix.
type Limits struct {
	Rows, Users int
	Runs        int // of all columns together, in which an example counts as several
}

const runsPerExample = 8

// Matrix reviews every user on every row.
func (r *Review) Matrix(limits Limits) *Matrix {
	rows := r.rows()
	m := &Matrix{Rows: shallowest(rows, limits.Rows), Cells: []Cell{{}}}
	m.RowsLeftOut = len(rows) - len(m.Rows)
	t := tabulator{
		sheet: r.newSheet(m), room: limits.Runs,
		groups: map[string]int{}, columns: map[string]columnRef{}, classes: map[string]Column{},
	}
	m.Base = Column{Runs: runsOf(t.base, nil), Examples: t.baseExamples}

	t.addWhole(r.user(""))
	unlisted := r.unlisted()
	t.addWhole(unlisted)
	t.addWhole(unlisted.supplied())
	names := r.names()
	names = names[:len(names)-1] // without the anonymous client
	for i, name := range names {
		if i >= limits.Users || r.Work < 0 || !t.addUser(r.user(name)) {
			m.UsersLeftOut = append(m.UsersLeftOut, name)
		}
	}
	slices.SortStableFunc(m.Groups[3:], func(a, b Group) int { return b.size - a.size })
	return m
}

// A tabulator gathers columns into groups.
type tabulator struct {
	*sheet
	room    int
	groups  map[string]int       // by their answers
	columns map[string]columnRef // by their group and runs
	classes map[string]Column    // of the first user in each
}

type columnRef struct{ group, column int }

func (t *tabulator) column(at columnRef) *Column { return &t.Groups[at.group].Columns[at.column] }

// addWhole adds a group of its own.
func (t *tabulator) addWhole(p *person) {
	t.fillAll(p)
	t.Groups = append(t.Groups, Group{Kind: p.kind, Columns: []Column{t.newColumn(p, runsOf(t.cells, t.base))}})
}

func (t *tabulator) newColumn(p *person, runs []uint32) Column {
	t.room -= len(runs)/2 + runsPerExample*len(t.examples)
	for _, cell := range t.cells {
		if t.Cells[cell].Doubt != 0 {
			t.Doubts++
		}
	}
	return Column{Runs: runs, Examples: t.examples, Needs: t.needs(p.usual.Identity)}
}

// addUser reports whether there was work and room for it.
func (t *tabulator) addUser(p *person) bool {
	class, conditions := t.classify(p)
	like, known := t.classes[class]
	if known {
		t.fillLike(p, like)
	} else {
		t.fillChanged(p)
	}
	if t.Work -= len(t.cells) / 4; t.Work < 0 {
		return false
	}

	runs := runsOf(t.cells, t.base)
	key := string(appendNumbers([]byte(conditions), runs))
	at, ok := t.columns[key]
	if !ok {
		if t.room <= 0 {
			return false
		}
		at.group = t.groupOf(conditions)
		g := &t.Groups[at.group]
		at.column, g.Columns = len(g.Columns), append(g.Columns, t.newColumn(p, runs))
		t.columns[key] = at
	}
	if !known {
		t.classes[class] = Column{Runs: t.column(at).Runs, Examples: t.examples}
	}
	t.column(at).Users = append(t.column(at).Users, p.User)
	t.Groups[at.group].size++
	return true
}

// groupOf returns the index of the group for the sheet's cells.
func (t *tabulator) groupOf(conditions string) int {
	answers := make([]uint32, len(t.cells))
	for i, cell := range t.cells {
		c := &t.Cells[cell]
		answers[i] = uint32(c.Usual.Coverage) | uint32(c.Other.Coverage)<<2 | uint32(c.Doubt)<<4
	}
	key := string(appendNumbers([]byte(conditions), runsOf(answers, nil)))
	i, ok := t.groups[key]
	if !ok {
		i, t.groups[key] = len(t.Groups), len(t.Groups)
		t.Groups = append(t.Groups, Group{Kind: Listed})
	}
	return i
}

// runsOf takes a base, or nil.
func runsOf(cells, base []uint32) (runs []uint32) {
	for i := 0; i < len(cells); {
		start, cell := i, cells[i]
		if base != nil && cell == base[i] {
			for cell = 0; i < len(cells) && cells[i] == base[i]; {
				i++
			}
		} else {
			for i < len(cells) && cells[i] == cell {
				i++
			}
		}
		runs = append(runs, uint32(i-start), cell)
	}
	return runs
}

// Expand writes the index of each slot's cell, given those of the base.
func (c *Column) Expand(cells, base []uint32) {
	copy(cells, base)
	for i, at := 0, 0; i < len(c.Runs); i += 2 {
		end := at + int(c.Runs[i])
		for ; at < end && c.Runs[i+1] != 0; at++ {
			cells[at] = c.Runs[i+1]
		}
		at = end
	}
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
