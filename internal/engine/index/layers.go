package index

import (
	"sort"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/trie"
	"github.com/topicacl/topicacl/internal/limit"
)

// An Index is a policy as layers: the base, which was compiled whole, and small ones with
// the rules that were put since. Its verdicts are those of all layers, less the ones that
// are gone. It never changes.
//
// [Rules] sees all layers as one. To see them by hand, go through Layers and
//
//   - run a layer's lists with its Code, and with Gone in the [guard.Eval] and the [trie.Walk];
//   - give it limits by way of [Index.Limit];
//   - compare ranks of different layers with [Index.Beats].
type Index struct {
	// Gone has the ranks of the rules that were removed or replaced, which give no verdict.
	// It is nil if Base is all there is to the policy.
	Gone *rank.Set
	// Layers has those that hold rules, newest first, and always ends with the base.
	Layers        []*Layer
	JudgesFilters bool // in some layer
	Connects      int  // the number of Connect rules

	Base Layer // a copy of the last of Layers, one load nearer
}

// A Position says where a verdict would stand in each older layer: the ranks there that
// are less beat it, and no others.
type Position [rank.Layers - 1]rank.Rank

// Limit returns the rank that a verdict of l must be less than to beat r, which may be of
// any layer.
func (x *Index) Limit(l *Layer, r rank.Rank) rank.Rank {
	if r == rank.None || r.Layer() == l.Number {
		return r
	}
	return x.translate(l, r)
}

func (x *Index) translate(l *Layer, r rank.Rank) rank.Rank {
	if r.Layer() < l.Number {
		beat := sort.Search(len(l.Positions), func(i int) bool { return r < l.Positions[i][r.Layer()] })
		return rank.New(rank.First(l.Number)+beat, rank.Deny)
	}
	if of := x.layerOf(r); r.Offset() < len(of.Positions) {
		return of.Positions[r.Offset()][l.Number]
	}
	return rank.None // r is a limit past the last of its layer
}

// Beats reports whether a is better than b, whatever their layers.
func (x *Index) Beats(a, b rank.Rank) bool {
	switch {
	case a == rank.None || b == rank.None || a.Layer() == b.Layer():
		return a < b
	case a.Layer() < b.Layer():
		return a < x.layerOf(b).Positions[b.Offset()][a.Layer()]
	}
	return !x.Beats(b, a)
}

// Better returns the better of two ranks, whatever their layers.
func (x *Index) Better(a, b rank.Rank) rank.Rank {
	if x.Beats(b, a) {
		return b
	}
	return a
}

func (x *Index) layerOf(r rank.Rank) *Layer {
	layers := x.Layers
	for layers[0].Number != r.Layer() {
		layers = layers[1:]
	}
	return layers[0]
}

// Rules is the tries of all layers for one space, as one. The ranks that its methods take
// and return may be of any layer. They set the Code and Gone of e for as long as they run.
type Rules struct {
	*Index
	Direction Direction
	Space     Space
}

// Rules returns the rules for the space of a topic or a filter.
func (x *Index) Rules(d Direction, text string) Rules { return Rules{x, d, SpaceOf(text)} }

// Trie returns the part of rs that is in l.
func (rs Rules) Trie(l *Layer) trie.Trie { return l.Tries[rs.Direction][rs.Space] }

// ClientIndex returns the client index of l for a verdict, or nil. Only Subscribing has any.
func (rs Rules) ClientIndex(l *Layer, v rank.Verdict) *ClientIndex {
	if r := &l.ClientIndexes[rs.Space][v]; r.Named != 0 && rs.Direction == Subscribing {
		return r
	}
	return nil
}

// Depth returns a number of levels past which adding one to a topic changes no pattern's
// match, and the number of levels that tests look at.
func (rs Rules) Depth() (patterns, tests int) {
	for _, l := range rs.Layers {
		patterns, tests = max(patterns, rs.Trie(l).Depth()), max(tests, l.Code.Depth())
	}
	return patterns, tests
}

// Telling returns how many of a topic name's first bytes the rules can tell apart. Any other
// that starts with those gets the same answer, unless they are all of this one.
func (rs Rules) Telling(t *guard.Topic) int {
	patterns, tests := rs.Depth()
	if rs.Direction == Retaining {
		first, _ := rs.publishing().Depth()
		patterns = max(patterns, first)
	}
	if levels := max(patterns-1, tests); levels < int(t.Count) && levels < limit.Levels {
		return t.Start(uint8(levels)) // with the slash that says that more follow
	}
	return len(t.Text)
}

// Best returns the best rank that the rules give on a topic. It is Lookup for those who want
// no more, and leaves e at the base.
func (rs Rules) Best(e *guard.Eval, t *guard.Topic) rank.Rank {
	var w trie.Walk // a composite literal would be built aside and copied
	w.Levels, w.Judge = Bind(e, t)
	if rs.Gone == nil { // No change is pending.
		e.Code, w.Mem, w.Best = &rs.Base.Code, rs.Base.Code.Mem, rank.None
		rs.Trie(&rs.Base).Lookup(&w)
		return w.Best
	}
	w.Gone, e.Gone = rs.Gone, rs.Gone
	best := rank.None
	for _, l := range rs.Layers {
		limit := rs.Limit(l, best)
		e.Code, w.Mem, w.Best = &l.Code, l.Code.Mem, limit
		if rs.Trie(l).Lookup(&w); w.Best < limit {
			best = w.Best
		}
	}
	return best
}

// Retained is Best for the rules of Retaining, which can only refuse what those of Publishing allow.
func (rs Rules) Retained(e *guard.Eval, t *guard.Topic) rank.Rank {
	r := rs.publishing().Best(e, t)
	if r.Verdict() == rank.Allow {
		if refusal := rs.Best(e, t); refusal != rank.None && refusal.Verdict() == rank.Deny {
			return refusal
		}
	}
	return r
}

func (rs Rules) publishing() Rules { return Rules{rs.Index, Publishing, rs.Space} }

// Lookup finds the best rank below limit that the rules give on a topic, or on all the
// topics of a filter.
func (rs Rules) Lookup(e *guard.Eval, t *guard.Topic, limit rank.Rank) Found {
	if rs.Gone == nil { // No change is pending.
		base := rs.Layers[0]
		e.Code = &base.Code
		found := Lookup(rs.Trie(base), e, t, limit)
		found.Doubter = e.Code
		return found
	}
	outer, all := e.Code, Found{Best: limit, Deeper: rank.None}
	for _, l := range rs.Layers {
		e.Code, e.Gone = &l.Code, rs.Gone
		limit, sure := rs.Limit(l, all.Best), t.Doubt == 0
		found := Lookup(rs.Trie(l), e, t, limit)
		if found.Best < limit {
			all.Best = found.Best
		}
		if sure {
			all.Doubter = &l.Code
		}
		all.Deeper, all.Work = rs.Better(all.Deeper, found.Deeper), all.Work+found.Work
	}
	e.Code = outer
	return all
}

// Overlaps is [trie.Trie.Overlaps] for each layer in turn. While visit runs, e has the
// code of the list's layer, and s.Limit is in that layer's terms. Visit may lower it, in
// those terms.
func (rs Rules) Overlaps(e *guard.Eval, filter *guard.Topic, s *trie.Search, visit func(list arena.Ref, best rank.Rank) bool) bool {
	return rs.Search(e, s, func(l *Layer) bool {
		return rs.Trie(l).Overlaps(l.Code.Mem, &filter.Levels, s, func(list arena.Ref, best rank.Rank) bool {
			return list == 0 && rs.Gone.Has(best) || visit(list, best)
		})
	})
}

// Search calls run for each layer while that returns true, with e and s as in [Rules.Overlaps].
func (rs Rules) Search(e *guard.Eval, s *trie.Search, run func(l *Layer) bool) bool {
	outer, more := e.Code, true
	for i := 0; more && i < len(rs.Layers); i++ {
		l, limit := rs.Layers[i], s.Limit
		own := rs.Limit(l, limit)
		e.Code, e.Gone, s.Limit = &l.Code, rs.Gone, own
		if more = run(l); s.Limit == own {
			s.Limit = limit
		}
	}
	e.Code = outer
	return more
}
