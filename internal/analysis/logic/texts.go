package logic

import (
	"slices"
	"strings"
	"unicode/utf8"
)

// A textCheck decides whether the names and levels can have the texts that the
// trail asks of them.
type textCheck struct {
	*Solver
	slots    []slot      // the user name, the client id, and the others that matter
	finish   bool        // make a witness too
	unused   *freshTexts // with finish
	blame    cause
	doubted  bool
	guesses  int // left to make
	attempts int // left to make, at a witness
}

const (
	// maxGuesses bounds the steps on equations with variables on both sides, such
	// as "a"+USER = USER+"a", which can have endlessly many solutions.
	maxGuesses  = 200
	maxAttempts = 400

	checkCost, symbolCost = 30, 3 // in Solver.Work
)

// checkTexts reports whether the trail may be consistent or, with finish, whether it
// was made into a witness.
func (s *Solver) checkTexts(finish bool) (_ cause, ok bool) {
	c := textCheck{Solver: s, slots: []slot{userSlot, clientSlot}, finish: finish, guesses: maxGuesses, attempts: maxAttempts}
	for _, f := range s.textual {
		c.blame = c.blame.with(s.causeOf(f))
		n := s.nodeOf(f)
		if c.include(n.slot); n.kind == fills || n.kind == extends {
			for _, piece := range s.table.templates[n.text] {
				if piece.isVariable() {
					c.include(piece.slot())
				}
			}
		}
	}
	if finish && len(s.table.attributes) > 0 {
		for _, f := range s.trail {
			if n := s.nodeOf(f); n.kind == equals && n.slot >= firstAttribute {
				c.include(n.slot)
			}
		}
	}
	if finish {
		c.unused = s.freshTexts()
	}
	sys, ok := c.system()
	switch {
	case ok && c.solve(sys), c.doubted && !finish:
		return cause{}, true
	case c.doubted:
		s.doubts++
		return cause{^uint64(0), ^uint64(0)}, false
	}
	return c.blame, false
}

func (c *textCheck) include(at slot) {
	if c.Work -= len(c.slots) / 16; !slices.Contains(c.slots, at) {
		c.slots = append(c.slots, at)
	}
}

// system gives each slot its text or a variable, and makes an equation of each
// template that holds.
func (c *textCheck) system() (sys system, ok bool) {
	sys.values = make([]word, len(c.slots))
	for i, at := range c.slots {
		if f := c.fixed[at]; f != 0 {
			sys.values[i], c.blame = wordOf(c.nodeOf(f).text), c.blame.with(c.causeOf(f))
		} else {
			sys.values[i] = word{variableOf(at)}
		}
	}
	spare := variableOf(c.table.slots())
	for _, f := range c.textual {
		if n := c.nodeOf(f); (n.kind == fills || n.kind == extends) && !f.negated() {
			filled, ok := c.fill(sys, n.text)
			if !ok {
				return sys, false
			}
			if n.kind == extends {
				filled, spare = append(filled, spare), spare+1
			}
			sys.sides = append(sys.sides, c.value(sys, n.slot), filled)
		}
	}
	return sys, true
}

func (c *textCheck) value(sys system, at slot) word { return sys.values[slices.Index(c.slots, at)] }

// fill returns a template with the names in it, unless one of those is empty.
func (c *textCheck) fill(sys system, template string) (w word, ok bool) {
	for _, piece := range c.table.templates[template] {
		if !piece.isVariable() {
			w = append(w, piece)
		} else if name := c.value(sys, piece.slot()); len(name) > 0 {
			w = append(w, name...)
		} else {
			return nil, false
		}
	}
	return w, true
}

// spend charges for a pass over sys, and reports whether work is left.
func (c *textCheck) spend(sys system) bool {
	c.Work -= checkCost + symbolCost*(sys.size()+len(c.textual))
	c.doubted = c.doubted || c.Work < 0
	return c.Work >= 0
}

// solve goes through the solutions of the equations until one suits the rest of the
// trail. It splits cases on how the two sides start (Levi's lemma).
func (c *textCheck) solve(sys system) bool {
	var a, b word
	for len(a)+len(b) == 0 && len(sys.sides) > 0 {
		if a, b = trim(sys.sides[0], sys.sides[1]); len(a)+len(b) == 0 {
			sys.sides = sys.sides[2:]
		}
	}
	switch {
	case !c.spend(sys):
		return false
	case len(sys.sides) == 0:
		return !c.refutes(sys) && (!c.finish || c.complete(sys))
	case len(a) == 1 && a[0].isVariable() && len(b) > 0 && !slices.Contains(b, a[0]):
		return c.solve(sys.replace(a[0], b))
	case len(b) == 1 && b[0].isVariable() && len(a) > 0 && !slices.Contains(a, b[0]):
		return c.solve(sys.replace(b[0], a))
	case differ(a, b):
		return false
	}
	if slices.ContainsFunc(a, symbol.isVariable) && slices.ContainsFunc(b, symbol.isVariable) {
		if c.guesses--; c.guesses < 0 {
			c.doubted = true
			return false
		}
	}
	x, y := a[0], b[0]
	if !x.isVariable() {
		x, y = y, x
	}
	// Where x is longer than y, what is left of it keeps its name.
	return c.solve(sys.replace(x, word{y})) ||
		c.solve(sys.replace(x, word{y, x})) ||
		y.isVariable() && c.solve(sys.replace(y, word{x, y}))
}

// refutes reports whether the values contradict the trail, whatever their variables
// stand for. If they do not, long texts that occur nowhere else satisfy all of the
// trail but its regular expressions.
func (c *textCheck) refutes(sys system) bool {
	for i, at := range c.slots {
		if text, whole := sys.values[i].text(); whole && c.says(atom{equals, at, text}, no) {
			return true
		}
	}
	return slices.ContainsFunc(c.textual, func(f Formula) bool { return c.fails(sys, f) })
}

// says reports whether the trail gives an atom that truth, and blames it if so.
func (c *textCheck) says(a atom, t truth) bool {
	f, ok := c.table.atoms[a]
	if !ok || c.facts[f.node()].truth != t {
		return false
	}
	c.blame = c.blame.with(c.causeOf(f))
	return true
}

func (c *textCheck) fails(sys system, f Formula) bool {
	n := c.nodeOf(f)
	value := c.value(sys, n.slot)
	text, whole := value.text()
	switch n.kind {
	case matches:
		if !whole {
			return false
		}
		re := c.table.regexes[n.text]
		c.Work -= re.cost(text)
		return re.compiled().MatchString(text) == f.negated()
	case dollar:
		return (len(value) == 0 || !value[0].isVariable()) && strings.HasPrefix(text, "$") == f.negated()
	case inGroupAt:
		return c.failsGroup(sys, f, value)
	case extends:
		filled, ok := c.fill(sys, n.text)
		return (ok && value.extends(filled)) == f.negated()
	}
	filled, ok := c.fill(sys, n.text)
	if f.negated() {
		return ok && slices.Equal(filled, value)
	}
	return !ok || n.slot.isLevel() && (strings.ContainsAny(text, "/+#\x00") || whole && !utf8.ValidString(text))
}

// failsGroup reports whether the trail has the client both in and out of the group
// that a level names.
func (c *textCheck) failsGroup(sys system, f Formula, level word) bool {
	text, whole := level.text()
	switch {
	case len(level) == 0:
		return !f.negated()
	case !f.negated():
		return whole && c.says(atom{inGroup, 0, text}, no)
	}
	return whole && c.says(atom{inGroup, 0, text}, yes) || slices.ContainsFunc(c.textual, func(g Formula) bool {
		n := c.nodeOf(g)
		return n.kind == inGroupAt && !g.negated() && slices.Equal(c.value(sys, n.slot), level)
	})
}
