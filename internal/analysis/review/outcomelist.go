package review

// How one client is spared the rules of all the others.

import (
	"cmp"
	"iter"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/logic"
)

// crowd is the length past which a list is worth the short cuts. Tests lower it.
var crowd = 48

// A keyIndex finds items by keys.
type keyIndex[T any] struct {
	items   map[logic.Key][]T
	sorted  []logic.Key // made at the first search
	lengths []int       // of the keys that are the start of a text
}

func (x *keyIndex[T]) add(item T, keys ...logic.Key) {
	if x.items == nil {
		x.items = map[logic.Key][]T{}
	}
	for _, key := range keys {
		x.items[key] = append(x.items[key], item)
	}
}

// related returns the items of each key that starts with one of keys, or that one starts with.
// An item may come twice.
func (x *keyIndex[T]) related(keys []logic.Key) (found []T) {
	if x.sorted == nil {
		for key := range x.items {
			if x.sorted = append(x.sorted, key); key[len(key)-1] != 0 {
				x.lengths = append(x.lengths, len(key))
			}
		}
		slices.Sort(x.sorted)
		slices.Sort(x.lengths)
		x.lengths = slices.Compact(x.lengths)
	}
	for _, key := range keys {
		for _, n := range x.lengths {
			if n < len(key) {
				found = append(found, x.items[key[:n]]...)
			}
		}
		for i, _ := slices.BinarySearch(x.sorted, key); i < len(x.sorted) && strings.HasPrefix(string(x.sorted[i]), string(key)); i++ {
			found = append(found, x.items[x.sorted[i]]...)
		}
	}
	return found
}

// file finds keys of which a client needs one to get o.
func (r *Review) file(o *outcome) {
	for _, parts := range []logic.Parts{logic.Name, logic.Traits, ownNames, logic.ID, logic.Address} {
		if o.keys = r.table.Keys(o.cond, parts, nil); o.keys != nil {
			o.parts = parts
			r.byKey.add(o, o.keys...)
			return
		}
	}
}

// A holding tells the outcomes that a client may get: those without keys, those filed under
// an open part, and those related to its keys.
type holding struct {
	open logic.Parts
	keys []logic.Key
}

func holdingOf(c *logic.Client) holding { return holding{c.Open, c.Keys()} }

// within returns h for a client that has one of some keys for a part, if there are any.
func (h holding) within(part logic.Parts, keys []logic.Key) holding {
	if h.open&part == 0 || keys == nil {
		return h
	}
	return holding{h.open &^ part, slices.Concat(h.keys, keys)}
}

// An outcomeList is the outcomes of a scope that may apply within a filter.
type outcomeList struct {
	all      []*outcome  // strongest first
	mentions logic.Parts // that any of them looks at
	shelves  []shelf     // if it is indexed
}

// A shelf has the outcomes of one verdict that are filed under the same parts, or under none.
type shelf struct {
	verdict  dsl.Verdict
	parts    logic.Parts
	outcomes []*outcome
}

func (l *outcomeList) indexed() bool { return l.shelves != nil }

type listKey struct {
	scope  dsl.Scope
	filter string
}

func byRank(a, b *outcome) int { return cmp.Compare(a.rank, b.rank) }

// candidates returns a list, and keeps it if it is indexed.
func (r *Review) candidates(scope dsl.Scope, filter string) *outcomeList {
	if l := r.lists[listKey{scope, filter}]; l != nil {
		return l
	}
	var all []*outcome
	for _, rule := range r.matcher.Candidates(scope, filter) {
		all = append(all, r.outcomes[rule]...)
	}
	slices.SortFunc(all, byRank)
	l := r.newList(all)
	if l.indexed() {
		r.Work -= keepCost * len(all)
		r.lists[listKey{scope, filter}] = l
	}
	return l
}

func (r *Review) newList(all []*outcome) *outcomeList {
	l := &outcomeList{all: all}
	for _, o := range l.all {
		l.mentions |= o.mentions
	}
	if r.Work -= len(l.all); len(l.all) <= crowd {
		return l
	}
	for _, o := range l.all {
		i := slices.IndexFunc(l.shelves, func(s shelf) bool { return s.verdict == o.Verdict && s.parts == o.parts })
		if i < 0 {
			i, l.shelves = len(l.shelves), append(l.shelves, shelf{verdict: o.Verdict, parts: o.parts})
		}
		l.shelves[i].outcomes = append(l.shelves[i].outcomes, o)
	}
	return l
}

// live yields the outcomes of a list with a verdict that a client may get. Those that its keys
// single out come first.
func (r *Review) live(l *outcomeList, v dsl.Verdict, h holding) iter.Seq[*outcome] {
	return func(yield func(*outcome) bool) {
		lists := [][]*outcome{l.all}
		if l.indexed() {
			own := r.byKey.related(h.keys)
			r.Work -= len(own)
			own = slices.DeleteFunc(own, func(o *outcome) bool {
				_, listed := slices.BinarySearchFunc(l.all, o, byRank)
				return !listed || o.parts&h.open != 0
			})
			slices.SortFunc(own, byRank)
			lists[0] = slices.Compact(own)
			for _, s := range l.shelves {
				if s.verdict == v && (s.parts == 0 || s.parts&h.open != 0) {
					lists = append(lists, s.outcomes)
				}
			}
		}
		for _, list := range lists {
			for _, o := range list {
				if r.Work--; o.Verdict == v && !yield(o) {
					return
				}
			}
		}
	}
}

// liveList returns the outcomes of both verdicts, strongest first.
func (r *Review) liveList(l *outcomeList, h holding) []*outcome {
	if !l.indexed() {
		return l.all
	}
	list := slices.AppendSeq(slices.Collect(r.live(l, dsl.Allow, h)), r.live(l, dsl.Deny, h))
	slices.SortFunc(list, byRank)
	return list
}

// bearing returns the outcomes that say whether a client gets the topics of q, strongest first, if
// those are few. A DENY does not if it shares no topic with an ALLOW.
func (r *Review) bearing(q *question, h holding) (list []*outcome, few bool) {
	add := func(l *outcomeList, v dsl.Verdict) bool {
		for o := range r.live(l, v, h) {
			if !slices.Contains(list, o) {
				list = append(list, o)
			}
			if len(list) > fewRules {
				return false
			}
		}
		return true
	}
	if !add(q.granting, dsl.Allow) {
		return nil, false
	}
	for _, o := range slices.Clone(list) {
		l := q.granting
		if hasWildcard(q.Topic) {
			l = r.candidates(o.Rule.EffectiveScope(), narrow([]string{q.Topic}, []string{patternOf(o.Rule)})[0])
		}
		if !add(l, dsl.Deny) {
			return nil, false
		}
	}
	slices.SortFunc(list, byRank)
	return list, true
}

// rivals returns the stronger outcomes that may apply to c together with o. Of the ALLOWs for
// traits that c may have and o does not ask for, it may leave out some; see [person.decidedBy].
func (r *Review) rivals(o *outcome, c *logic.Client) (list []*outcome) {
	pattern := o.Rule.Topic
	if o.Rule.Scope == dsl.SubscribeFilter { // a filter can overlap two patterns that share no topic
		pattern = ""
	}
	l := r.candidates(o.Rule.EffectiveScope(), pattern)
	if !l.indexed() {
		n, _ := slices.BinarySearchFunc(l.all, o, byRank)
		return l.all[:n]
	}
	h := holdingOf(c)
	for _, part := range []logic.Parts{logic.Name, logic.ID, logic.Address} {
		h = h.within(part, r.table.Keys(o.cond, part, c))
	}
	list = slices.Collect(r.live(l, dsl.Deny, h))
	list = slices.AppendSeq(list, r.live(l, dsl.Allow, holding{h.open &^ logic.Traits, slices.Concat(h.keys, o.keys)}))
	slices.SortFunc(list, byRank)
	n, _ := slices.BinarySearchFunc(list, o, byRank)
	return list[:n]
}
