package logic

import "slices"

// An Answer says whether some request satisfies the premises.
type Answer uint8

// The answers. Only the first two are knowledge.
const (
	Found     Answer = iota + 1
	None             // proved
	Opaque           // it hangs on a regular expression, or on an equation that was not solved
	OutOfWork        // the work ran out
)

// Reason returns the word in reports for an answer that leaves a question open, and "" for any other.
func (a Answer) Reason() string {
	switch a {
	case Opaque:
		return "opaque"
	case OutOfWork:
		return "work-limit"
	}
	return ""
}

// A Solver answers questions about the formulas of a table, which may grow between
// the questions. It is not safe for concurrent use.
type Solver struct {
	// Work drops as the solver runs, by about one for each node that it looks at.
	// The solver gives up when it is negative.
	Work int
	// Plain restricts the search to clients with no tag or group, and to topics in
	// which no level is made from the client's names.
	Plain bool

	table *Table
	facts []fact    // by node
	trail []Formula // those taken to be true, in order
	bounds
	fixed   []Formula // by slot: the formula of the trail that gives it its text, or 0
	textual []Formula // the part of the trail that needs a textCheck
	outside []Formula // the part that keeps the address out of a network
	doubts  int       // cases that were neither refuted nor made into a witness

	wantsWitness bool
	witness      Witness
	blamed       cause
	fresh        freshTexts
}

// A fact says that a node is taken to be true or false, and why.
type fact struct {
	truth truth
	cause cause
}

type truth int8

const (
	no truth = iota - 1
	unknown
	yes
)

// A cause is what a fact or a contradiction follows from, as sets of numbers. The
// last bit of a set stands for all the numbers from there on.
type cause struct {
	choices  uint64 // by depth, so that the search can skip those that played no part
	premises uint64
}

const lastBit = 63

func bit(n int) uint64 { return 1 << min(n, lastBit) }

func (c cause) with(d cause) cause { return cause{c.choices | d.choices, c.premises | d.premises} }

// bounds sums up the trail. Each field is one of its formulas, or 0.
type bounds struct {
	reached   Formula // the deepest level that the topic has
	unreached Formula // the first that it lacks
	inside    Formula // the smallest network that the address is in
}

// maxDoubts ends a search that meets case after case that it cannot settle.
const maxDoubts = 32

// NewSolver returns a solver for t, with no work to spend.
func NewSolver(t *Table) *Solver { return &Solver{table: t} }

// Solve looks for a request that satisfies all the premises.
func (s *Solver) Solve(premises ...Formula) Answer {
	s.wantsWitness = true
	return s.solve(premises)
}

// Refute is Solve for a caller that wants only the proof. Its Found says only that it
// has none, and comes with no witness.
func (s *Solver) Refute(premises ...Formula) Answer {
	s.wantsWitness = false
	return s.solve(premises)
}

func (s *Solver) solve(premises []Formula) Answer {
	if missing := len(s.table.nodes) - len(s.facts); missing > 0 {
		s.facts = append(s.facts, make([]fact, missing)...)
		s.facts[True.node()].truth = yes
	}
	s.fixed = append(s.fixed, make([]Formula, int(s.table.slots())-len(s.fixed))...)
	s.undo(mark{})
	s.doubts = 0

	ok := true
	for i := 0; ok && i < len(premises); i++ {
		if s.Work < 0 {
			return OutOfWork
		}
		s.blamed, ok = s.assume(premises[i], cause{premises: bit(i)})
	}
	if ok {
		s.blamed, ok = s.search(nil, 0, 0)
	}
	switch {
	case ok:
		return Found
	case s.Work < 0:
		return OutOfWork
	case s.doubts > 0:
		return Opaque
	}
	return None
}

// Witness returns the request that the last Solve found.
func (s *Solver) Witness() Witness { return s.witness }

// Used reports whether the last Solve's proof may depend on its premise i.
func (s *Solver) Used(i int) bool { return s.blamed.premises&bit(i) != 0 }

// A mark is a state to go back to.
type mark struct {
	trail, textual, outside int
	bounds                  bounds
}

func (s *Solver) mark() mark { return mark{len(s.trail), len(s.textual), len(s.outside), s.bounds} }

func (s *Solver) undo(m mark) {
	for _, f := range s.trail[m.trail:] {
		s.facts[f.node()] = fact{}
		if n := s.nodeOf(f); n.kind == equals && !f.negated() {
			s.fixed[n.slot] = 0
		}
	}
	s.trail, s.textual, s.outside, s.bounds = s.trail[:m.trail], s.textual[:m.textual], s.outside[:m.outside], m.bounds
}

func (s *Solver) nodeOf(f Formula) *node  { return &s.table.nodes[f.node()] }
func (s *Solver) causeOf(f Formula) cause { return s.facts[f.node()].cause }

// known returns what the trail says of f itself, without looking at its operands.
func (s *Solver) known(f Formula) fact {
	s.Work--
	k := s.facts[f.node()]
	if k.truth == unknown {
		k = s.implied(s.nodeOf(f))
	}
	if f.negated() {
		k.truth = -k.truth
	}
	return k
}

func (s *Solver) implied(n *node) fact {
	switch n.kind {
	case equals:
		if other := s.fixed[n.slot]; other != 0 {
			return fact{no, s.causeOf(other)}
		}
	case reaches:
		if s.reached != 0 && n.slot <= s.nodeOf(s.reached).slot {
			return fact{yes, s.causeOf(s.reached)}
		}
		if s.unreached != 0 && n.slot >= s.nodeOf(s.unreached).slot {
			return fact{no, s.causeOf(s.unreached)}
		}
	case within:
		return s.impliedByNetwork(n)
	case hasTag, inGroup, inGroupAt, fills:
		if s.Plain && (n.kind != fills || n.slot.isLevel()) {
			return fact{truth: no}
		}
	}
	return fact{}
}

// eval returns what the trail says of f.
func (s *Solver) eval(f Formula) fact {
	n := s.nodeOf(f)
	if k := s.known(f); k.truth != unknown || n.kind != conjunction {
		return k
	}
	all := fact{truth: yes}
	for _, arg := range n.args {
		k := s.eval(arg)
		if k.truth == no {
			all = k
			break
		}
		all = fact{min(all.truth, k.truth), all.cause.with(k.cause)}
	}
	if f.negated() {
		all.truth = -all.truth
	}
	return all
}

// assume takes f to be true, or returns the cause of a contradiction.
func (s *Solver) assume(f Formula, why cause) (_ cause, ok bool) {
	if k := s.known(f); k.truth != unknown {
		return k.cause.with(why), k.truth == yes
	}
	s.facts[f.node()] = fact{yes, why}
	if f.negated() {
		s.facts[f.node()].truth = no
	}
	s.trail = append(s.trail, f)

	n := s.nodeOf(f)
	switch {
	case n.kind == equals && !f.negated():
		s.fixed[n.slot] = f
	case n.kind == reaches && !f.negated():
		s.reached = f
	case n.kind == reaches:
		s.unreached = f
	case n.kind == within && !f.negated():
		s.inside = f
	case n.kind == within:
		s.outside = append(s.outside, f)
	case n.kind == matches || n.kind == fills || n.kind == extends || n.kind == inGroupAt || n.kind == dollar:
		s.textual = append(s.textual, f)
	}
	if !f.negated() {
		for _, arg := range n.args {
			if conflict, ok := s.assume(arg, why); !ok {
				return conflict, false
			}
		}
	}
	return cause{}, true
}

// appendDisjunctions appends those of the trail, from an index on.
func (s *Solver) appendDisjunctions(open []Formula, from int) []Formula {
	for _, f := range s.trail[from:] {
		if f.negated() && s.nodeOf(f).kind == conjunction {
			open = append(open, f)
		}
	}
	return open
}

// search extends the trail to a witness, or returns why it cannot. The disjunctions
// that may not hold yet are those in open, and those on the trail from an index on.
func (s *Solver) search(open []Formula, from, depth int) (_ cause, found bool) {
	open, narrowest, conflict, ok := s.propagate(slices.Clone(open), from)
	if ok {
		conflict, ok = s.checkAddress()
	}
	switch {
	case s.Work < 0 || s.doubts >= maxDoubts:
		return cause{}, false // which blames no choice, so none is tried again
	case !ok:
		return conflict, false
	case len(open) == 0 && s.wantsWitness:
		return s.checkTexts(true)
	case len(s.textual) > 1 || len(s.textual) == 1 && s.nodeOf(s.textual[0]).kind != dollar:
		// A leading wildcard brings a test for "$", which alone can wait for the end.
		if conflict, ok := s.checkTexts(false); !ok {
			return conflict, false
		}
	}
	if len(open) == 0 {
		return cause{}, true
	}

	f := open[narrowest]
	open = slices.Delete(open, narrowest, narrowest+1)
	blame := s.causeOf(f)
	for _, arg := range s.nodeOf(f).args {
		option, m := f.operand(arg), s.mark()
		conflict, ok := s.assume(option, cause{choices: bit(depth)})
		if ok {
			if conflict, ok = s.search(open, m.trail, depth+1); ok {
				return cause{}, true
			}
		}
		s.undo(m)
		if conflict.choices&bit(depth) == 0 {
			return conflict, false
		}
		if depth <= lastBit {
			conflict.choices &^= bit(depth)
		}
		blame = blame.with(conflict)
		if conflict, ok = s.assume(option.Not(), conflict); !ok {
			return conflict, false
		}
		open = s.appendDisjunctions(open, m.trail)
	}
	return blame, false
}

// propagate assumes the last option of each disjunction that has only one left. It
// returns those that have more, and the index of the one with the fewest.
func (s *Solver) propagate(open []Formula, from int) (_ []Formula, narrowest int, conflict cause, ok bool) {
	for again := true; again && s.Work >= 0; again = from < len(s.trail) {
		open, from = s.appendDisjunctions(open, from), len(s.trail)
		kept, fewest := open[:0], 0
		for _, f := range open {
			left, last, why, holds := s.options(f)
			switch {
			case holds:
			case left == 0:
				return nil, 0, why, false
			case left == 1:
				if conflict, ok := s.assume(last, why); !ok {
					return nil, 0, conflict, false
				}
			default:
				// On a tie take the later one: callers add the premise that is
				// likeliest to fail last.
				if len(kept) == 0 || left <= fewest {
					narrowest, fewest = len(kept), left
				}
				kept = append(kept, f)
			}
		}
		open = kept
	}
	return open, narrowest, cause{}, true
}

// options counts the undecided operands of a disjunction, and returns the last of
// them and why the others are out.
func (s *Solver) options(f Formula) (left int, last Formula, why cause, holds bool) {
	why = s.causeOf(f)
	for _, arg := range s.nodeOf(f).args {
		switch k := s.eval(f.operand(arg)); k.truth {
		case yes:
			return 0, 0, cause{}, true
		case no:
			why = why.with(k.cause)
		default:
			left, last = left+1, f.operand(arg)
		}
	}
	return left, last, why, false
}
