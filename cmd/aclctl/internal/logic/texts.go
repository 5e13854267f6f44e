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
	slots    []slot // the two names, then the levels that textual formulas speak of
	finish   bool   // make a witness too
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
		if at := s.nodeOf(f).slot; !slices.Contains(c.slots, at) {
			c.slots = append(c.slots, at)
		}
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

// system gives each slot its text or a variable, and makes an equation of each
// TOPIC POSITION test that holds.
func (c *textCheck) system() (sys system, ok bool) {
	sys.values = make([]word, len(c.slots))
	for i, at := range c.slots {
		if f := c.fixed[at]; f != 0 {
			sys.values[i], c.blame = wordOf(c.nodeOf(f).text), c.blame.with(c.causeOf(f))
		} else {
			sys.values[i] = word{firstVariable + symbol(at)}
		}
	}
	for _, f := range c.textual {
		if n := c.nodeOf(f); n.kind == fills && !f.negated() {
			filled, ok := sys.fill(n.text)
			if !ok {
				return sys, false
			}
			sys.sides = append(sys.sides, c.value(sys, n.slot), filled)
		}
	}
	return sys, true
}

func (c *textCheck) value(sys system, at slot) word { return sys.values[slices.Index(c.slots, at)] }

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
		if text, whole := sys.values[i].text(); whole {
			if f, ok := c.table.atoms[atom{equals, at, text}]; ok && c.facts[f.node()].truth == no {
				c.blame = c.blame.with(c.causeOf(f))
				return true
			}
		}
	}
	return slices.ContainsFunc(c.textual, func(f Formula) bool { return c.fails(sys, f) })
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
	}
	filled, ok := sys.fill(n.text)
	if f.negated() {
		return ok && slices.Equal(filled, value)
	}
	return !ok || strings.ContainsAny(text, "/+#\x00") || whole && !utf8.ValidString(text)
}
