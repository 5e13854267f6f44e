package logic

import "slices"

// A symbol is a byte or, from firstVariable on, a variable that stands for one or
// more bytes.
type symbol int32

const firstVariable symbol = 256

func variableOf(s slot) symbol { return firstVariable + symbol(s) }

func (s symbol) slot() slot       { return slot(s - firstVariable) }
func (s symbol) isVariable() bool { return s >= firstVariable }

// A word is a text of which parts may be unknown. Words are never changed in place.
type word []symbol

func wordOf(text string) word {
	w := make(word, len(text))
	for i := range w {
		w[i] = symbol(text[i])
	}
	return w
}

// text returns the known bytes of w, and whether they are all of it.
func (w word) text() (_ string, whole bool) {
	b := make([]byte, 0, len(w))
	for _, s := range w {
		if !s.isVariable() {
			b = append(b, byte(s))
		}
	}
	return string(b), len(b) == len(w)
}

func (w word) replace(variable symbol, with word) word {
	if !slices.Contains(w, variable) {
		return w
	}
	out := make(word, 0, len(w)+len(with))
	for _, s := range w {
		if s == variable {
			out = append(out, with...)
		} else {
			out = append(out, s)
		}
	}
	return out
}

// A system gives a word to each slot that matters, and has equations between words.
type system struct {
	values []word // in the order of textCheck.slots
	sides  []word // two for each equation
}

func (sys system) replace(variable symbol, with word) system {
	all := slices.Concat(sys.values, sys.sides)
	for i, w := range all {
		all[i] = w.replace(variable, with)
	}
	return system{all[:len(sys.values)], all[len(sys.values):]}
}

func (sys system) size() (n int) {
	for _, w := range sys.values {
		n += len(w)
	}
	for _, w := range sys.sides {
		n += len(w)
	}
	return n
}

// extends reports whether w is longer than prefix, and starts with it.
func (w word) extends(prefix word) bool {
	return len(w) > len(prefix) && slices.Equal(w[:len(prefix)], prefix)
}

// trim drops what a and b both start with, and what they both end with.
func trim(a, b word) (word, word) {
	for len(a) > 0 && len(b) > 0 && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for len(a) > 0 && len(b) > 0 && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return a, b
}

// differ reports whether two trimmed words, not both empty, plainly cannot be equal.
func differ(a, b word) bool {
	if len(a) == 0 || len(b) == 0 ||
		!a[0].isVariable() && !b[0].isVariable() ||
		!a[len(a)-1].isVariable() && !b[len(b)-1].isVariable() {
		return true
	}
	return outweighs(a, b) || outweighs(b, a)
}

// outweighs reports whether a has every variable as often as b does, and either is
// longer or has more of some byte and the same variables.
func outweighs(a, b word) bool {
	surplus := map[symbol]int{}
	for _, s := range a {
		surplus[s]++
	}
	for _, s := range b {
		surplus[s]--
	}
	sameVariables, sameBytes := true, true
	for s, n := range surplus {
		switch {
		case s.isVariable() && n < 0:
			return false
		case s.isVariable() && n > 0:
			sameVariables = false
		case n != 0:
			sameBytes = false
		}
	}
	return len(a) > len(b) || sameVariables && !sameBytes
}
