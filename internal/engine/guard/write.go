package guard

import (
	"cmp"
	"regexp"
	"slices"
	"sync/atomic"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
)

// A Step is a test of a [Program] before it is laid out. It holds no pointer, so
// an engine can keep millions at no cost to the garbage collector.
type Step struct {
	Op           Op
	Level        uint8 // of a test that has one, from 0
	TextLen      uint16
	TextAt       uint32 // the offset of the text in the string given to NewWriter
	Then, OrElse Next
}

// Text returns the step's name, regular expression or template.
func (s *Step) Text(all string) string { return all[s.TextAt:][:s.TextLen] }

// Next is the index of a later step, or one of the negative values below.
type Next int32

// The ends of a program.
const (
	Deny Next = -1 - iota
	Allow
	Abstain
)

// Gives returns the end that gives v.
func Gives(v rank.Verdict) Next { return Deny - Next(v) }

// A Program is one rule's body. It starts at its first step. Without steps it
// gives its only rank to everyone.
type Program struct {
	Steps []Step
	Ranks rank.Pair
}

// indexed is the number of rules in a list, or of names in a chain, beyond which
// looking up each of a client's names beats trying them in turn.
const indexed = 8

// A Writer lays out [Code].
type Writer struct {
	// Layer is the number of the policy's layer that the code is for.
	Layer int

	mem     *arena.Builder
	text    string
	regex   func(text string) *regexp.Regexp
	regexes []*regexp.Regexp
	numbers map[numbered]key
	depth   int
	widths  []width
	common  []keyed

	places []place // of the steps of the program being written
}

// numbered is a test that is known by a number and not by a hash.
type numbered struct {
	op    Op
	level uint8
	text  string
}

// A place says where a step was written.
type place struct {
	entrance arena.Ref // of the switch before it, or else of the test
	test     arena.Ref
	chained  bool // a switch covers it
}

// NewWriter returns a writer that appends to mem. Steps refer to text, and regex
// gives the compiled regular expression for the text of each step that has one.
func NewWriter(mem *arena.Builder, text string, regex func(text string) *regexp.Regexp) *Writer {
	return &Writer{mem: mem, text: text, regex: regex, numbers: map[numbered]key{}}
}

var serial atomic.Uint64

// Finish finishes the arena and returns the code.
func (w *Writer) Finish() Code {
	return Code{Mem: w.mem.Finish(), regexes: w.regexes, serial: serial.Add(1), layer: w.Layer, depth: w.depth, widths: w.widths, common: w.common}
}

// List appends the list of programs, which it reorders, and returns it with the
// best ranks that it can give. The list 0 gives its best rank to everyone.
func (w *Writer) List(programs []Program) (arena.Ref, rank.Pair) {
	if len(programs) == 0 {
		return 0, rank.NoPair()
	}
	if len(programs) > 1 {
		slices.SortFunc(programs, func(a, b Program) int { return cmp.Compare(a.Ranks.Best(), b.Ranks.Best()) })
		if i := slices.IndexFunc(programs, func(p Program) bool { return len(p.Steps) == 0 }); i >= 0 {
			programs = programs[:i+1] // the rest can never beat it
		}
	}
	best := rank.NoPair()
	for _, p := range programs {
		best = best.Merge(p.Ranks)
	}
	switch {
	case len(programs[0].Steps) == 0:
		return 0, best
	case len(programs) == 1:
		return w.program(programs[0]).ref(), best
	case len(programs) > indexed:
		return w.nameTable(programs), best
	}
	list := arena.Add(w.mem, listHead{op: opList, entries: uint32(len(programs))})
	at := w.mem.Alloc(arena.Ref(len(programs)) * arena.Size[entry]())
	for _, p := range programs {
		en := entry{p.Ranks.Best(), w.program(p)}
		*arena.At[entry](w.mem.Draft(), at) = en
		at += arena.Size[entry]()
	}
	return list, best
}

func (w *Writer) program(p Program) target {
	if len(p.Steps) == 0 {
		return target(p.Ranks.Best())
	}
	w.places = append(w.places[:0], make([]place, len(p.Steps))...)
	var chains []chain
	for i := range p.Steps {
		w.places[i].entrance = w.mem.Next()
		if c := w.chainFrom(p.Steps, Next(i)); c.steps != nil {
			w.mem.Alloc(arena.Size[switchHead]())
			chains = append(chains, c)
		}
		w.places[i].test = w.test(&p.Steps[i])
	}

	resolve := func(n Next) target {
		switch n {
		case Deny:
			return target(p.Ranks[rank.Deny])
		case Allow:
			return target(p.Ranks[rank.Allow])
		case Abstain:
			return target(rank.None)
		}
		return jumpTo(w.places[n].entrance)
	}
	for i, s := range p.Steps {
		t := arena.At[test](w.mem.Draft(), w.places[i].test)
		t.then, t.orElse = resolve(s.Then), resolve(s.OrElse)
	}
	for _, c := range chains {
		head := switchHead{w.chainIndex(c), resolve(c.orElse)}
		*arena.At[switchHead](w.mem.Draft(), w.places[c.steps[0]].entrance) = head
	}
	return resolve(0)
}

// test appends s without its targets.
func (w *Writer) test(s *Step) arena.Ref {
	t, text := test{op: s.Op, level: s.Level}, s.Text(w.text)
	switch {
	case s.Op.isName():
		t.key = keyOf(s.Op, text)
		if s.Op == InNetwork && !slices.Contains(w.widths, widthOf(text)) {
			w.widths = append(w.widths, widthOf(text))
		}
		isTrait, name := s.Op == HasTag || s.Op == InGroup, keyed{t.key, text}
		if isTrait && len(w.common) < maxCommon && !slices.Contains(w.common, name) {
			w.common = append(w.common, name)
		}
	case s.Op == LevelIs, s.Op == LevelInGroups:
		t.key = w.number(s, len(w.numbers)*rank.Layers+w.Layer) // which no other layer has
		w.depth = max(w.depth, int(s.Level)+1)
	case s.Op.IsRegex():
		if t.key = w.number(s, len(w.regexes)); int(t.key) == len(w.regexes) {
			w.regexes = append(w.regexes, w.regex(text))
		}
		if s.Op != AttributeMatches { // which finds the attribute's name in the text
			return arena.Add(w.mem, t)
		}
	}
	t.textLen = uint16(len(text))
	at := arena.Add(w.mem, t)
	w.mem.AddText(text)
	return at
}

// number returns the number of the tests equal to s, which is fresh if s is the
// first of them.
func (w *Writer) number(s *Step, fresh int) key {
	id := numbered{s.Op, s.Level, s.Text(w.text)}
	n, ok := w.numbers[id]
	if !ok {
		n = key(fresh)
		w.numbers[id] = n
	}
	return n
}

// A chain is a run of name tests, each the OrElse of the one before. That is the
// form of a long OR, of an AND of NOTs, and of a run of ELSE IFs alike.
type chain struct {
	steps  []Next
	orElse Next
}

// chainFrom claims the chain that starts at step first, if it is worth a switch.
func (w *Writer) chainFrom(steps []Step, first Next) (c chain) {
	linked := func(i Next) bool { return i >= 0 && steps[i].Op.isName() && !w.places[i].chained }
	for i, n := first, 0; n <= indexed; i, n = steps[i].OrElse, n+1 {
		if !linked(i) {
			return c
		}
	}
	for c.orElse = first; linked(c.orElse); c.orElse = steps[c.orElse].OrElse {
		w.places[c.orElse].chained = true
		c.steps = append(c.steps, c.orElse)
	}
	return c
}

func (w *Writer) chainIndex(c chain) index {
	x := index{op: opSwitch, table: w.mem.AddTable(len(c.steps), arena.RefSize, 0)}
	for _, i := range c.steps {
		at := w.places[i].test
		t := arena.At[test](w.mem.Draft(), at)
		// Of tests with one key the first will do: if it fails, it leads on.
		if x.spaces |= 1 << t.op; x.record(w.mem.Draft(), t.key) == 0 {
			w.mem.Insert(x.table, uint32(t.key), at)
		}
	}
	return x
}
