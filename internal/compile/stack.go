package compile

import (
	"cmp"
	"iter"
	"slices"
	"sort"
	"strings"

	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/limit"
)

// A stack is a policy as layers, oldest first. No two rules in it have one name, unless
// the older is gone. A change leaves the layers as they are, except for those that it
// merges into a new one.
type stack struct {
	layers [rank.Layers]*layer // nil where there are no rules, except for the base
	gone   *rank.Set           // nil if the base is all there is
	lost   [rank.Layers]tally  // of the rules that are gone from each layer
}

// tally sums up the rules that are not gone.
func (s *stack) tally() (t tally) {
	for n, l := range s.layers {
		if l != nil {
			t.add(l.tally, 1)
			t.add(s.lost[n], -1)
		}
	}
	return t
}

// find returns the rule of a name, or the zero origin.
func (s *stack) find(name string) origin {
	for _, l := range slices.Backward(s.layers[:]) {
		if l == nil {
			continue
		}
		if at, found := l.find(name); found && (s.gone == nil || !s.gone.Has(l.ranks[at].Best())) {
			return origin{name, l, at}
		}
	}
	return origin{}
}

// from yields, by name, the rules of layer n and of those above it, with changes made to
// them. The changes are in that order too.
func (s *stack) from(n int, changes []origin) iter.Seq[origin] {
	if n < rank.Layers-1 {
		changes = slices.Collect(s.from(n+1, changes))
	}
	if s.layers[n] == nil {
		return slices.Values(changes)
	}
	return s.layers[n].with(s.gone, changes)
}

// sizeFrom returns about the room that from needs.
func (s *stack) sizeFrom(n int, changes []origin) size {
	const guess = 128 // bytes of text for each change
	room := size{len(changes), 2 * len(changes), guess * len(changes)}
	for _, l := range s.layers[n:] {
		if l != nil {
			room = size{room.rules + len(l.rules), room.steps + len(l.steps), room.text + len(l.text)}
		}
	}
	return room
}

// weightFrom returns the weight of layer n and of those above it.
func (s *stack) weightFrom(n int) (weight int) {
	for _, l := range s.layers[n:] {
		if l != nil {
			weight += l.weight
		}
	}
	return weight
}

// changed returns s with changes made, unless that calls for compiling all of it.
func (s stack) changed(changes map[string]origin) (_ stack, ok bool) {
	base := s.layers[0]
	room := index.Room(base.weight)
	if base.ranks == nil || room[1] == 0 { // It is not compiled, or it is small.
		return s, false
	}
	gone := s.gone.Draft()
	s.gone = gone.Set

	var puts []origin
	for name, change := range changes {
		if old := s.find(name); old.in != nil {
			s.drop(&gone, old, func(hidden origin) {
				if _, changed := changes[hidden.name]; !changed {
					puts = append(puts, hidden)
				}
			})
		}
		if change.in != nil {
			puts = append(puts, change)
		}
	}
	weight := 0
	for _, o := range puts {
		weight += o.in.heft(o.rule())
	}
	if s.lost[0].weight+s.weightFrom(1)+weight > room[1] {
		return s, false
	}

	if len(puts) > 0 {
		n := rank.Layers - 1
		for s.weightFrom(n)+weight > room[n] {
			n--
		}
		if !s.merge(n, puts) {
			return s, false
		}
		gone.Clear(n)
	}
	return s, s.surelyWithinLimits()
}

// drop makes a rule gone. The rules that it hid were left out of their lists, so they must
// be put again. They are dropped too, and given to again.
func (s *stack) drop(gone *rank.Draft, o origin, again func(origin)) {
	for todo := []int{o.at}; len(todo) > 0; todo = todo[1:] {
		at, l := todo[0], o.in
		if gone.Has(l.ranks[at].Best()) {
			continue
		}
		gone.Add(l.ranks[at][rank.Deny])
		gone.Add(l.ranks[at][rank.Allow])

		r := &l.rules[at]
		t := l.tallyOf(r)
		t.weight = l.heft(r)
		if s.lost[l.index.Number].add(t, 1); at != o.at {
			again(origin{l.name(r), l, at})
		}
		first, _ := slices.BinarySearch(l.hidings, hides(uint32(at), 0))
		for i := first; i < len(l.hidings) && l.hidings[i].hider() == at; i++ {
			todo = append(todo, l.hidings[i].hidden())
		}
	}
}

// merge compiles layer n again, with the rules of those above it and with puts.
func (s *stack) merge(n int, puts []origin) (ok bool) {
	slices.SortFunc(puts, byName)
	room := s.sizeFrom(n, puts)
	origins := slices.AppendSeq(make([]origin, 0, room.rules), s.from(n, puts))
	rules, err := collect(slices.Values(origins), room)
	if err != nil {
		return false
	}
	l := rules.layer(n)
	l.index.Positions = make([]index.Position, len(l.ruleAt))
	for at, o := range origins {
		for v, r := range l.ranks[at] {
			if r != rank.None {
				l.index.Positions[r.Offset()] = s.position(n, o, rank.Verdict(v))
			}
		}
	}
	clear(s.layers[n:])
	clear(s.lost[n:])
	s.layers[n] = l
	return true
}

// position returns where a verdict of a rule stands in the layers below n.
func (s *stack) position(n int, o origin, v rank.Verdict) (p index.Position) {
	if o.in.index.Number >= n { // Those layers have not changed since it was found.
		return o.in.index.Positions[o.in.ranks[o.at][v].Offset()]
	}
	priority := o.rule().priority
	for m, l := range s.layers[:n] {
		if l == nil {
			continue
		}
		better := sort.Search(len(l.ruleAt), func(offset int) bool {
			at := l.ruleAt[offset]
			r := &l.rules[at]
			if r.priority != priority {
				return r.priority > priority
			}
			theirs := rank.Allow
			if deny := l.ranks[at][rank.Deny]; deny != rank.None && deny.Offset() == offset {
				theirs = rank.Deny
			}
			return cmp.Or(cmp.Compare(theirs, v), strings.Compare(l.name(r), o.name)) >= 0
		})
		p[m] = rank.New(rank.First(m)+better, rank.Deny)
	}
	return p
}

// surelyWithinLimits counts a regular expression once for each layer that has it, even in
// a rule that is gone. Where that is too many, compiling all of the rules will tell.
func (s *stack) surelyWithinLimits() bool {
	regexes := 0
	for _, l := range s.layers {
		if l != nil {
			regexes += len(l.regexes)
		}
	}
	return s.tally().count <= limit.Rules && regexes <= limit.Regexes && s.weightFrom(0) <= limit.PolicyBytes
}
