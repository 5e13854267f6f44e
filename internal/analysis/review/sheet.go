package review

// How the cells of a column are worked out.
//
// With what is known of a user put in, most conditions come to the same formula as for the base,
// and the slots that only those reach keep the base's cells. A condition that differs and reaches
// few slots makes them the user's own. Users who agree on all the others, and connect alike, are a
// family, and a slot is worked out once for all of them to whom it is not their own.
//
// That holds too where rules compare a client's names with levels or with its id, as one name
// does as well as another there, unless the slot's rules spell it out. See likeness.go.

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A sheet works out cells.
type sheet struct {
	*Review
	*Matrix
	questions []*question // by slot, or nil; those of own rows have "+" for own levels
	marks     []mark      // by slot
	marked    [2][]int    // the slots that are personal, and those that are byConnection
	connects  int         // the slot of that
	indexes   map[Cell]uint32

	special   keyIndex[*concern]           // that differ from the base only for users with certain keys
	byTest    map[logic.Formula][]*concern // the others, by each of their tests
	tests     testIndex                    // of those
	baseTests map[logic.Formula]logic.Formula
	likeness

	base         []uint32
	baseExamples map[int]Example
}

// A mark says what the cell of a slot may depend on.
type mark uint8

const (
	personal     mark = 1 << iota // the client's names, as compared with a level or with each other
	byConnection                  // its id or address
	irregular                     // the very text of those
)

// A concern is a condition that looks at a client's name or traits, and the slots that it reaches.
type concern struct {
	cond, base logic.Formula
	slots      []int
	admits     bool // only Connect rules have it
}

const ownNames = logic.Name | logic.Traits

func (r *Review) newSheet(m *Matrix) *sheet {
	slots := 2 * len(m.Rows)
	s := &sheet{Review: r, Matrix: m, questions: make([]*question, slots), marks: make([]mark, slots), indexes: map[Cell]uint32{}}
	reached := make([][]int, len(r.all)) // by rank
	for slot := range paced(r, s.questions) {
		op, levels := m.Operation(slot), shape(m.RowOf(slot).Levels)
		if op == "" || r.Work < 0 {
			continue
		}
		if op == dsl.Connect.String() {
			s.connects = slot
		}
		q := r.question(request.Request{Op: op, Topic: levels.widest()})
		s.questions[slot], r.Work = q, r.Work-keepCost*len(q.granting.all)
		for _, o := range q.granting.all {
			reached[o.rank] = append(reached[o.rank], slot)
		}
	}
	s.findMarks(reached)

	// The base is a stranger whom the Connect rules are taken to admit in every way.
	base := r.user(r.stranger)
	base.exempt, base.admitted, base.entry, base.usual = true, logic.True, logic.Found, r.connection(base.Identity)
	s.findConcerns(reached, &base.Client)
	s.base, s.baseExamples = make([]uint32, slots), map[int]Example{}
	for slot := range paced(r, s.base) {
		var e *Example
		if s.base[slot], e = s.fill(base, slot); e != nil {
			e.User = ""
			s.baseExamples[slot] = *e
		}
	}
	return s
}

func (s *sheet) findConcerns(reached [][]int, base *logic.Client) {
	byCond := map[logic.Formula]*concern{}
	s.byTest = map[logic.Formula][]*concern{}
	for _, o := range s.all {
		if o.mentions&ownNames == 0 || reached[o.rank] == nil {
			continue
		}
		c := byCond[o.cond]
		if c == nil {
			c = &concern{cond: o.cond, base: s.table.Bind(o.cond, base), admits: true}
			byCond[o.cond] = c
			// For all who lack these keys it is false, or true.
			keys, otherwise := s.table.Keys(c.cond, ownNames, nil), logic.False
			if keys == nil {
				keys, otherwise = s.table.Keys(c.cond.Not(), ownNames, nil), logic.True
			}
			if keys != nil && c.base == otherwise {
				s.special.add(c, keys...)
			} else {
				for _, test := range s.fileTests(&s.tests, c.cond) {
					s.byTest[test] = append(s.byTest[test], c)
				}
			}
		}
		c.slots, c.admits = append(c.slots, reached[o.rank]...), c.admits && o.Rule.Scope == dsl.Connect
	}
	s.baseTests = s.passed(&s.tests, base)
}

// A profile says how a user's column may differ from the base.
type profile struct {
	family string
	// conditions is a key for those that are still open for the user, which the cells may be too
	// coarse to show.
	conditions string
	broad      []*concern // that differ, for all of the family
	changed    mark       // the slots with these marks differ, for all of the family
	personal   mark       // and with these, for one whose names the slot spells out
	odd        bool       // or for each of the family
	own        []int
}

func (s *sheet) profileOf(p *person) (f profile) {
	if p.entry != logic.Found {
		return profile{family: string(rune(p.entry)), own: []int{s.connects}}
	}
	concerns, tests := s.special.related(p.Keys()), s.passed(&s.tests, &p.Client)
	for test := range s.baseTests {
		if _, passed := tests[test]; !passed {
			tests[test] = logic.False
		}
	}
	for test, left := range tests {
		if base, passed := s.baseTests[test]; !passed || left != base {
			concerns = append(concerns, s.byTest[test]...)
		}
	}
	s.Work -= 4 * len(concerns)
	slices.SortFunc(concerns, func(a, b *concern) int { return cmp.Compare(a.cond, b.cond) })
	var differing, open []uint32
	for _, c := range slices.Compact(concerns) {
		cond := s.table.Bind(c.cond, &p.Client)
		if cond == c.base {
			continue
		}
		if cond != logic.True && cond != logic.False && !c.admits {
			open = append(open, uint32(cond))
		}
		if len(c.slots) > longList {
			f.broad, differing = append(f.broad, c), append(differing, uint32(c.cond), uint32(cond))
		} else {
			f.own = append(f.own, c.slots...)
		}
	}
	slices.Sort(open)
	f.conditions, f.changed, f.personal = string(appendNumbers(nil, slices.Compact(open))), personal, personal

	p.narrow()
	key := appendNumbers([]byte{0xff}, differing)
	rest, named := p.usual.ClientID, false
	if s.joinsID {
		rest, named = strings.CutPrefix(rest, p.User)
	}
	if named || s.table.Mentions(p.admitted)&ownNames != 0 {
		f.personal |= byConnection
	}
	switch {
	case p.admitted == logic.True:
	case len(s.marked[1]) <= longList:
		f.own = append(f.own, s.marked[1]...)
	default:
		f.changed |= byConnection
		key = binary.AppendUvarint(appendNumbers(key, []uint32{uint32(p.admitted), uint32(p.Open)}), uint64(len(rest)))
		key = append(key, rest+p.usual.Address.String()...)
	}
	pattern, spelt, odd := s.likenessOf(p, f.personal)
	f.odd, f.own = odd, append(f.own, spelt...)
	if named {
		key = append(key, 'n')
	}
	f.family = string(append(key, 0, byte(f.changed), byte(f.personal))) + pattern
	return f
}

// fill returns the index of a person's cell, and its example if it needs one.
func (s *sheet) fill(p *person, slot int) (uint32, *Example) {
	var cell Cell
	var other *find
	s.Work -= cellCost
	switch q, levels := s.questions[slot], shape(s.RowOf(slot).Levels); {
	case s.Operation(slot) == "":
	case s.Work < 0:
		cell.Doubt = logic.OutOfWork
	case p.entry != logic.Found && p.Open&logic.Name == 0:
		if slot == s.connects {
			cell.Usual, _ = s.share(q, &p.usual)
		}
		if isDoubt(p.entry) && len(q.granting.all) > 0 {
			cell.Doubt = p.entry
		}
	case levels.hasOwn() && len(q.granting.all) > 0:
		cell, other = p.ownCell(q, levels, p.varies(q))
	default:
		cell, other = p.cell(q, p.varies(q))
	}
	if s.indexes[cell] == 0 {
		s.indexes[cell], s.Cells = uint32(len(s.Cells)), append(s.Cells, cell)
	}
	if other == nil {
		return s.indexes[cell], nil
	}
	return s.indexes[cell], &Example{other.User, s.needs(other.Identity), other.topic}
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
		if q.Topic, q.covering = filter, nil; strings.HasPrefix(filter, "$") && levels[0].Own() { // other rules judge it
			q = *r.question(q.Request)
		}
		questions = append(questions, q)
	}
	return questions, ok
}
