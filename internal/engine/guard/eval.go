package guard

import (
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// An Eval runs code for one decision. The topic is passed to its methods and not
// kept here: beside the subject, the compiler would move it to the heap.
type Eval struct {
	Code    *Code
	Subject *Subject
	Listed  *Listing  // or nil
	Gone    *rank.Set // the ranks that no list gives any more, or nil

	// Work counts the instructions run.
	Work int
}

// Judge returns the better of best and the rank that the list at a ref gives.
func (e *Eval) Judge(levels *Topic, at arena.Ref, best rank.Rank) rank.Rank {
	for {
		mem, s := e.Code.Mem, e.Subject
		t := arena.At[test](mem, at)
		e.Work++
		// The commonest instructions are here, and the rest out of their way.
		next := t.orElse
		switch op := t.op; {
		case op == HasTag || op == InGroup:
			if s.traits.mayHave(t.key) && s.traits.has(mem, at) ||
				e.Listed != nil && e.Listed.traits.mayHave(t.key) && e.Listed.traits.has(mem, at) {
				next = t.then
			}
		case op == IsUser && t.textLen <= uint16(len(s.names)):
			if t.textLen == uint16(s.userLen) && mem.Holds(at+testSize, arena.String(s.names[:]), int(s.clientAt)) {
				next = t.then
			}
		case op == opList:
			return e.list(levels, at, best)
		case op == opNameMask:
			return e.nameMask(levels, at, best)
		default:
			next = e.step(levels, at, best)
		}
		if next.isJump() {
			at = next.ref()
			continue
		}
		if r := rank.Rank(next); !e.Gone.Has(r) {
			best = min(best, r)
		}
		return best
	}
}

// list tries the entries of a list in turn.
func (e *Eval) list(levels *Topic, at arena.Ref, best rank.Rank) rank.Rank {
	n := arena.At[listHead](e.Code.Mem, at).entries
	for at += arena.Size[listHead](); n > 0; at, n = at+arena.Size[entry](), n-1 {
		switch en := arena.At[entry](e.Code.Mem, at); {
		case en.rank >= best:
			return best
		case en.program.isJump():
			// Most programs give nothing without a name that most clients lack, and its key spares them the call.
			t, s := arena.At[test](e.Code.Mem, en.program.ref()), e.Subject
			if e.Work++; t.op > InGroup || t.orElse != target(rank.None) || t.key == s.userKey || t.key == s.clientKey ||
				s.traits.mayHave(t.key) || e.Listed != nil && e.Listed.traits.mayHave(t.key) {
				best = e.Judge(levels, en.program.ref(), best)
			}
		case !e.Gone.Has(en.rank):
			return en.rank
		}
	}
	return best
}

// step runs one of the instructions that Judge leaves to it.
func (e *Eval) step(levels *Topic, at arena.Ref, best rank.Rank) target {
	mem, s := e.Code.Mem, e.Subject
	switch t := arena.At[test](mem, at); t.op {
	case IsUser: // of a long name
		return t.next(t.key == s.userKey && t.text(mem, at) == s.User())
	case IsClient:
		return t.next(t.key == s.clientKey && t.text(mem, at) == s.clientID())
	case UserMatches:
		return t.next(e.matches(t, s.User()))
	case ClientMatches:
		return t.next(e.matches(t, s.clientID()))
	case LevelIs, LevelInGroups:
		if levels.Free>>t.level&1 != 0 {
			if levels.doubt(t, at); levels.Cautious {
				break
			}
			return t.orElse
		}
		if t.level >= levels.Count {
			return t.orElse
		}
		// A name with a slash or a wildcard passes neither test, since no level has one.
		level := levels.Span(t.level, t.level+1)
		if t.op == LevelIs {
			return t.next(level != "" && e.fills(level, t.text(mem, at), true))
		}
		return t.next(e.inGroups(level))
	case IsAttribute:
		value, want := e.cutName(t.text(mem, at))
		return t.next(value == want)
	case AttributeMatches:
		value, _ := e.cutName(t.text(mem, at))
		return t.next(e.matches(t, value))
	case Equals, StartsWith:
		name, template := e.cutName(t.text(mem, at))
		return t.next(e.fills(name, template, t.op == Equals))
	case InNetwork:
		return t.next(s.details.address.in(t.text(mem, at)))
	case FilterIs:
		return t.next(levels.Text == t.text(mem, at))
	case HasWildcard:
		return t.next(e.hasWildcard(levels))
	case WildcardAt:
		return t.next(levels.Free>>t.level&1 != 0)
	case opSwitch:
		return e.skip(at)
	case opNameTable:
		return target(e.nameTable(levels, at, best))
	}
	return target(rank.None)
}

func (t *test) next(holds bool) target {
	if holds {
		return t.then
	}
	return t.orElse
}

func (t *test) text(mem arena.Arena, at arena.Ref) string {
	return mem.Text(at+testSize, t.textLen)
}

func (e *Eval) nameTable(levels *Topic, at arena.Ref, best rank.Rank) rank.Rank {
	head := arena.At[nameTableHead](e.Code.Mem, at)
	e.find(&head.index, func(list arena.Ref) { best = e.list(levels, list, best) })
	return e.list(levels, head.unnamed, best)
}

// skip returns where to go on from the switch at a ref.
func (e *Eval) skip(at arena.Ref) target {
	head := arena.At[switchHead](e.Code.Mem, at)
	const none = ^arena.Ref(0)
	first := none
	e.find(&head.index, func(test arena.Ref) { first = min(first, test) })
	if first == none {
		return head.orElse
	}
	return jumpTo(first)
}

// find calls found for each record of x that has the key of one of the client's
// names.
func (e *Eval) find(x *index, found func(arena.Ref)) {
	mem, s := e.Code.Mem, e.Subject
	probe := func(k key) {
		if x.spaces>>(k&3)&1 != 0 {
			e.Work++
			if r := x.record(mem, k); r != 0 {
				found(r)
			}
		}
	}
	probe(s.userKey)
	probe(s.clientKey)
	if x.spaces >= 1<<IsAttribute {
		e.findDetails(x, found)
	}
	if x.spaces&(1<<HasTag|1<<InGroup) == 0 {
		return
	}
	for i := range s.traits.len() {
		probe(s.traits.key(i))
	}
	if e.Listed != nil {
		for i := range e.Listed.traits.len() {
			probe(e.Listed.traits.key(i))
		}
	}
}

// findDetails is find for the client's attributes, and for each network that its address
// is in and that is as wide as one in the policy.
func (e *Eval) findDetails(x *index, found func(arena.Ref)) {
	own := e.Subject.details
	probe := func(k key) {
		e.Work++
		if r := x.record(e.Code.Mem, k); r != 0 {
			found(r)
		}
	}
	if x.spaces&(1<<IsAttribute) != 0 {
		for _, a := range own.attributes {
			probe(a.key)
		}
		if listed := e.listedAttributes(); listed != nil {
			for _, a := range *listed {
				probe(a.key)
			}
		}
	}
	if x.spaces&(1<<InNetwork) != 0 {
		for _, w := range e.Code.widths {
			if w.family == own.address.family {
				n := own.address.network(w.bits)
				probe(keyOf(InNetwork, arena.String(n[:])))
			}
		}
	}
}

// record returns the record with key k, or 0.
func (x *index) record(mem arena.Arena, k key) arena.Ref {
	for at := x.table.Home(uint32(k)); ; at = x.table.Next(at) {
		bucket := x.table.Bucket(mem, at)
		for slots := bucket.Matches(uint32(k)); slots != 0; slots = slots.Rest() {
			r := *arena.At[arena.Ref](mem, x.table.Slot(at, slots, arena.RefSize))
			if arena.At[listHead](mem, r).key == k {
				return r
			}
		}
		if !bucket.Spilled() {
			return 0
		}
	}
}
