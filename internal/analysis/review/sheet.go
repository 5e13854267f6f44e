package review

// How the cells of a column are worked out.
//
// With what is known of a user put in, most rules come to the same formula as for the base,
// and the slots that only such rules reach keep the base's cells. Users for whom all rules come
// to the same formulas are a class. They can differ only in the slots that are personal: those
// of rows with own levels, and of rules that still look at the user's own names.

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A sheet holds one column at a time.
type sheet struct {
	*Review
	*Matrix
	questions []*question // by slot, or nil; those of own rows have "+" for own levels
	reached   [][]int32   // by rank: the slots in which an outcome is a candidate
	own       []int32     // the slots of own rows that have a candidate, and are personal
	ownID     []int32     // and of those that are not
	indexes   map[Cell]uint32

	base         []uint32
	baseExamples map[int]Example
	baseConds    []logic.Formula // by rank

	cells    []uint32
	examples map[int]Example
	marks    []mark // by slot
}

type mark uint8

const (
	changed  mark = 1 << iota // the cell may differ from the base's
	personal                  // it may differ within a class
	varying                   // it may depend on the connection
)

func (r *Review) newSheet(m *Matrix) *sheet {
	slots := 2 * len(m.Rows)
	s := &sheet{
		Review: r, Matrix: m, questions: make([]*question, slots), reached: make([][]int32, len(r.all)), indexes: map[Cell]uint32{},
		baseConds: make([]logic.Formula, len(r.all)), cells: make([]uint32, slots), marks: make([]mark, slots),
	}
	for slot := range slots {
		op, levels := m.Operation(slot), shape(m.RowOf(slot).Levels)
		if op == "" {
			continue
		}
		q := r.question(request.Request{Op: op, Topic: levels.widest()})
		s.questions[slot] = q
		for _, o := range q.granting {
			s.reached[o.rank] = append(s.reached[o.rank], int32(slot))
		}
		switch {
		case !levels.hasOwn() || len(q.granting) == 0:
		case levels.isPersonal():
			s.own = append(s.own, int32(slot))
		default:
			s.ownID = append(s.ownID, int32(slot))
		}
	}

	// The base is a stranger whom the Connect rules are taken to admit in every way.
	base := r.user(r.stranger)
	base.exempt, base.admitted, base.entry, base.usual = true, logic.True, logic.Found, r.connection(base.Identity)
	for _, o := range r.all {
		s.baseConds[o.rank] = r.table.Bind(o.cond, &base.Client)
	}
	s.fillAll(base)
	s.base, s.baseExamples = slices.Clone(s.cells), s.examples
	return s
}

// classify marks the slots for p. It returns a key for p's class, and one for the conditions that
// are still open for p, which the cells may be too coarse to show.
func (s *sheet) classify(p *person) (class, conditions string) {
	clear(s.marks)
	if p.entry != logic.Found {
		return p.usualKey(), string(appendNumbers(nil, nil))
	}
	p.narrow()
	const ownNames, chosen = logic.Name | logic.Traits, logic.ID | logic.Address
	var byConnection mark
	if s.table.Mentions(p.admitted)&ownNames != 0 || p.usual.ClientID == p.User {
		byConnection = changed | personal
	} else if p.admitted != logic.True {
		byConnection = changed
	}

	var differing, open []uint32
	for _, o := range s.all {
		if len(s.reached[o.rank]) == 0 {
			continue
		}
		cond, m := s.table.Bind(o.cond, &p.Client), mark(0)
		parts := s.table.Mentions(cond)
		if s.Work -= 2; cond != s.baseConds[o.rank] {
			m, differing = changed, append(differing, uint32(o.rank), uint32(cond))
			if cond != logic.True && cond != logic.False && o.Rule.Scope != dsl.Connect {
				open = append(open, uint32(cond))
			}
		}
		if parts&ownNames != 0 {
			m |= changed | personal
		}
		if parts&chosen != 0 {
			m |= byConnection
		}
		if parts&p.Open != 0 {
			m |= varying
		}
		if m != 0 {
			s.mark(s.reached[o.rank], m)
		}
	}
	s.mark(s.own, changed|personal)
	s.mark(s.ownID, byConnection)
	slices.Sort(open)
	key := appendNumbers(nil, append(differing, uint32(byConnection), uint32(p.admitted), uint32(p.Open)))
	if byConnection&personal == 0 {
		key = append(key, p.usualKey()...)
	}
	return string(key), string(appendNumbers(nil, slices.Compact(open)))
}

// usualKey tells usual connections apart, and the reasons for having none.
func (p *person) usualKey() string {
	if p.entry != logic.Found {
		return "\x00" + string(rune(p.entry)) + p.connect(p.Identity).Rule()
	}
	return p.usual.Address.String() + " " + p.usual.ClientID
}

func (s *sheet) mark(slots []int32, m mark) {
	s.Work -= len(slots) / 4
	for _, slot := range slots {
		s.marks[slot] |= m
	}
}

// fillAll works out every cell.
func (s *sheet) fillAll(p *person) {
	s.examples = map[int]Example{}
	for slot, q := range s.questions {
		s.fill(p, slot, q != nil && s.Work >= 0 && p.varies(q))
	}
}

// fillChanged works out the cells of a classified user that may differ from the base's.
func (s *sheet) fillChanged(p *person) {
	if p.entry != logic.Found {
		s.fillAll(p)
		return
	}
	copy(s.cells, s.base)
	s.examples = map[int]Example{}
	s.fillMarked(p, changed)
}

// fillLike takes the column of another of the user's class.
func (s *sheet) fillLike(p *person, like Column) {
	like.Expand(s.cells, s.base)
	s.examples = maps.Clone(like.Examples)
	s.fillMarked(p, personal)
}

func (s *sheet) fillMarked(p *person, wanted mark) {
	for slot, m := range s.marks {
		if m&wanted != 0 {
			s.fill(p, slot, m&varying != 0)
		}
	}
}

func (s *sheet) fill(p *person, slot int, varies bool) {
	var cell Cell
	var other *find
	switch q, levels := s.questions[slot], shape(s.RowOf(slot).Levels); {
	case q == nil:
	case s.Work < 0:
		cell.Doubt = logic.OutOfWork
	case p.entry != logic.Found && p.Open&logic.Name == 0:
		if q.Op == dsl.Connect.String() {
			cell.Usual, _ = s.share(q, &p.usual)
		}
		if isDoubt(p.entry) && len(q.granting) > 0 {
			cell.Doubt = p.entry
		}
	case levels.hasOwn() && len(q.granting) > 0:
		cell, other = p.ownCell(q, levels, varies)
	default:
		cell, other = p.cell(q, varies)
	}

	if s.Cells[s.cells[slot]] != cell || s.cells[slot] == 0 {
		if s.cells[slot] = s.indexes[cell]; s.cells[slot] == 0 {
			s.cells[slot], s.indexes[cell] = uint32(len(s.Cells)), uint32(len(s.Cells))
			s.Cells = append(s.Cells, cell)
		}
	}
	if delete(s.examples, slot); other != nil {
		e := Example{Needs: s.needs(other.Identity), Topic: other.topic}
		if p.Open&logic.Name != 0 {
			e.User = other.User
		}
		if base, ok := s.baseExamples[slot]; !ok || p.Open&logic.Name != 0 ||
			e.Topic != base.Topic || e.Needs.ClientID != base.Needs.ClientID || e.Needs.Address != base.Needs.Address {
			s.examples[slot] = e
		}
	}
}

func (p *person) cell(q *question, varies bool) (Cell, *find) {
	r := p.reach(q, varies)
	return Cell{Usual: r.usual, Other: r.otherShare, Doubt: r.doubt}, r.other
}

// ownCell takes the question about the widest filter of a shape.
func (p *person) ownCell(widest *question, levels shape, varies bool) (all Cell, other *find) {
	questions, ok := p.ownQuestions(widest, levels, &p.usual)
	if !ok {
		return Cell{Doubt: logic.OutOfWork}, nil
	}
	all.Absent = len(questions) == 0
	for i := range questions {
		cell, f := p.cell(&questions[i], varies || strings.HasPrefix(questions[i].Topic, "$"))
		if other = cmp.Or(other, f); i > 0 {
			cell = Cell{Usual: all.Usual.with(cell.Usual), Other: all.Other.with(cell.Other), Doubt: max(all.Doubt, cell.Doubt)}
		}
		all = cell
	}
	if all.Usual.Coverage == decide.CoverageFull || !p.chooses(levels) {
		return all, other
	}
	// Another name or id has other topics here.
	cell, f := p.cell(widest, true)
	if f == nil {
		cell.Other, f = all.Other, other
	} else if own, _ := p.ownQuestions(widest, levels, &f.connection); len(own) == 1 {
		if s, _ := p.share(&own[0], &f.connection); s.Coverage == decide.CoverageFull {
			cell.Other = s
		}
	}
	if all.Usual.Coverage == decide.CoverageNone { // what the usual name gets elsewhere is another's own
		all.Usual = cell.Usual
	}
	return Cell{Usual: all.Usual, Other: cell.Other, Doubt: max(all.Doubt, cell.Doubt)}, f
}

// chooses reports whether p has other filters for a shape, under another name or client id.
func (p *person) chooses(levels shape) bool {
	if p.Open&logic.Name != 0 {
		return true
	}
	if p.Open&logic.ID == 0 || !levels.hasID() {
		return false
	}
	id := p.Identity
	id.ClientID = p.anyID
	filters, ok := levels.filters(&id)
	return (!ok || len(filters) > 0) && !p.hasOneID()
}

// ownQuestions returns one for each filter that a shape is for c, unless they are too many.
func (r *Review) ownQuestions(widest *question, levels shape, c *connection) (questions []question, ok bool) {
	filters, ok := levels.filters(&c.Identity)
	for _, filter := range filters {
		q := *widest
		if q.Topic = filter; strings.HasPrefix(filter, "$") && levels[0].Own() { // other rules judge it
			q = *r.question(q.Request)
		}
		questions = append(questions, q)
	}
	return questions, ok
}
