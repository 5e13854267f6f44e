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

// longList is the length past which a list is worth the short cuts. Tests lower it.
var longList = 48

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
func (x *keyIndex[T]) related(keys []logic.Key) []T { return slices.Concat(x.relatedLists(keys)...) }

// relatedLists is related with a list for each key. The caller must not change those.
func (x *keyIndex[T]) relatedLists(keys []logic.Key) (found [][]T) {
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
				found = append(found, x.items[key[:n]])
			}
		}
		for i, _ := slices.BinarySearch(x.sorted, key); i < len(x.sorted) && strings.HasPrefix(string(x.sorted[i]), string(key)); i++ {
			found = append(found, x.items[x.sorted[i]])
		}
	}
	return found
}

// keysOf returns keys of which a client needs one to satisfy cond within some filters, and the
// parts that they are of. There may be none.
func (r *Review) keysOf(cond logic.Formula, filters ...string) ([]logic.Key, logic.Parts) {
	for _, parts := range []logic.Parts{logic.Name, logic.Traits, ownNames, logic.ID, logic.Address, ownNames | logic.ID} {
		if keys := r.table.Keys(cond, parts, nil, filters...); keys != nil {
			return keys, parts
		}
	}
	return nil, 0
}

// A holding tells the outcomes that a client may get: those without keys, those filed under
// an open part, and those related to its keys.
type holding struct {
	open logic.Parts
	keys []logic.Key
	noID bool
	// reading, unless it is 0, says that only the outcomes which look at one of these parts are wanted.
	reading logic.Parts
}

func holdingOf(c *logic.Client) holding {
	return holding{open: c.Open, keys: c.Keys(), noID: c.Open&logic.ID == 0 && c.ClientID == ""}
}

// within returns h for a client that has one of some keys for a part, if there are any.
func (h holding) within(part logic.Parts, keys []logic.Key) holding {
	if h.open&part != 0 && keys != nil {
		h.open, h.keys = h.open&^part, slices.Concat(h.keys, keys)
	}
	return h
}

// An outcomeList is the outcomes of a scope that may apply within a filter.
type outcomeList struct {
	filter   string
	all      []*outcome  // strongest first
	mentions logic.Parts // that any of them looks at
	denying  logic.Parts // that any DENY does
	askCost  int         // the most outcomes of one pattern that have no keys, so that the engine tries them all
	// indexes has one for clients that lack an id, and one for the others. Each is made at its first use.
	indexes map[bool][]*section
}

// A section of an index has the outcomes that agree in its first three fields.
type section struct {
	verdict  dsl.Verdict
	mentions logic.Parts
	parts    logic.Parts // that their keys are of, or 0
	outcomes []*outcome
	byKey    keyIndex[*outcome]
}

func (l *outcomeList) indexed() bool { return len(l.all) > longList }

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
	l := r.newList(filter, all)
	if l.indexed() {
		r.Work -= keepCost * len(all)
		r.lists[listKey{scope, filter}] = l
	}
	return l
}

func (r *Review) newList(filter string, all []*outcome) *outcomeList {
	l := &outcomeList{filter: filter, all: all}
	for _, o := range all {
		if l.mentions |= o.mentions; !o.allows() {
			l.denying |= o.mentions
		}
	}
	r.Work -= len(all)
	return l
}

func (r *Review) index(l *outcomeList, noID bool) []*section {
	noID = noID && l.mentions&logic.ID != 0
	sections, ok := l.indexes[noID]
	if ok {
		return sections
	}
	r.Work -= keepCost * len(l.all)
	unkeyed := map[string]int{}
	for _, o := range l.all {
		cond := o.cond
		if noID {
			cond = r.table.Bind(cond, &logic.Client{Open: ownNames | logic.Address})
		}
		if cond == logic.False {
			continue
		}
		keys, parts := r.keysOf(cond, o.Rule.Topic)
		if keys == nil { // Those from the filter come second, as many rules may share them.
			keys, parts = r.keysOf(cond, o.Rule.Topic, l.filter)
		}
		if keys == nil {
			unkeyed[o.Rule.Topic]++
			l.askCost = max(l.askCost, unkeyed[o.Rule.Topic])
		}
		i := slices.IndexFunc(sections, func(s *section) bool { return s.verdict == o.Verdict && s.mentions == o.mentions && s.parts == parts })
		if i < 0 {
			i, sections = len(sections), append(sections, &section{verdict: o.Verdict, mentions: o.mentions, parts: parts})
		}
		sections[i].outcomes = append(sections[i].outcomes, o)
		sections[i].byKey.add(o, slices.Compact(slices.Sorted(slices.Values(keys)))...)
	}
	if l.indexes == nil {
		l.indexes = map[bool][]*section{}
	}
	l.indexes[noID] = sections
	return sections
}

// live yields the outcomes of a list with a verdict that a client may get, and whether each is one
// of few. Those come first: a short list has only such, and in a long one its keys single them out.
func (r *Review) live(l *outcomeList, v dsl.Verdict, h holding) iter.Seq2[*outcome, bool] {
	return func(yield func(*outcome, bool) bool) {
		few, many := l.all, [][]*outcome(nil)
		if l.indexed() {
			few, many = r.lookUp(r.index(l, h.noID), v, h)
		}
		for _, o := range few {
			if r.Work--; o.Verdict == v && !yield(o, true) {
				return
			}
		}
		for _, list := range many {
			for _, o := range list {
				r.Work--
				if _, done := slices.BinarySearchFunc(few, o, byRank); !done && !yield(o, false) {
					return
				}
			}
		}
	}
}

// lookUp does not copy long lists, of which a caller often needs just the start.
func (r *Review) lookUp(sections []*section, v dsl.Verdict, h holding) (few []*outcome, many [][]*outcome) {
	for _, s := range sections {
		if s.verdict != v || h.reading != 0 && s.mentions&h.reading == 0 {
			continue
		}
		var long []*outcome
		for _, list := range s.byKey.relatedLists(h.keys) {
			switch {
			case len(list) <= longList:
				few = append(few, list...)
			case long == nil:
				long = list
			default:
				long = s.outcomes
			}
		}
		if s.parts == 0 || s.parts&h.open != 0 {
			long = s.outcomes
		}
		many = append(many, long)
	}
	r.Work -= len(few)
	slices.SortFunc(few, byRank)
	return slices.Compact(few), many
}

func (r *Review) appendLive(list []*outcome, l *outcomeList, v dsl.Verdict, h holding) []*outcome {
	for o := range r.live(l, v, h) {
		list = append(list, o)
	}
	return list
}

// near returns q for only those of its topics that o's pattern has, if that spares a long list.
func (r *Review) near(q *question, o *outcome) *question {
	if !q.granting.indexed() || !hasWildcard(q.Topic) {
		return q
	}
	part := *q
	part.Topic = narrow([]string{q.Topic}, []string{patternOf(o.Rule)})[0]
	part.granting = r.candidates(o.Rule.EffectiveScope(), part.Topic)
	return &part
}

// liveList returns the outcomes of both verdicts, strongest first.
func (r *Review) liveList(l *outcomeList, h holding) []*outcome {
	if !l.indexed() {
		return l.all
	}
	list := r.appendLive(r.appendLive(nil, l, dsl.Allow, h), l, dsl.Deny, h)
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
		if !add(r.near(q, o).granting, dsl.Deny) {
			return nil, false
		}
	}
	slices.SortFunc(list, byRank)
	return list, true
}

// rivals returns the stronger outcomes that may apply to c together with o. Of the ALLOWs it may
// leave out those for traits that c may have and o does not ask for, and unless all are wanted,
// those of long lists; see [person.decidedBy].
func (r *Review) rivals(o *outcome, c *logic.Client, all bool) (list []*outcome) {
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
		h = h.within(part, r.table.Keys(o.cond, part, c, pattern))
	}
	list = r.appendLive(nil, l, dsl.Deny, h)
	keys, _ := r.keysOf(o.cond, pattern)
	h.open, h.keys = h.open&^logic.Traits, slices.Concat(h.keys, keys)
	for rival, few := range r.live(l, dsl.Allow, h) {
		if !few && !all {
			break
		}
		list = append(list, rival)
	}
	slices.SortFunc(list, byRank)
	n, _ := slices.BinarySearchFunc(list, o, byRank)
	return list[:n]
}
