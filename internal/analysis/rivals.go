package analysis

import (
	"slices"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/logic"
)

// A grouping is a way to split outcomes, beyond their scope and verdict, so that a
// search meets few that cannot apply together with the one that it is about.
type grouping struct {
	tiersOf dsl.Verdict // if set, it has only this verdict, and splits that by priority
	byName  dsl.Who     // or 0
}

type group struct {
	scope    dsl.Scope
	verdict  dsl.Verdict
	priority int32
	named    bool // the outcomes apply only to some names, of which name is one
	name     string
}

// groupOf returns the group, without a name, of the outcomes of rules like r that give v.
func (g grouping) groupOf(r *Rule, v dsl.Verdict) group {
	key := group{scope: r.EffectiveScope(), verdict: v}
	if g.tiersOf != dsl.NoVerdict {
		key.priority = r.Priority
	}
	return key
}

func (g group) withName(name string) group {
	g.named, g.name = true, name
	return g
}

func (m *Model) index(g grouping) *patternIndex[group, *Outcome] {
	if x := m.indexes[g]; x != nil {
		return x
	}
	groups := map[group][]*Outcome{}
	for _, outcomes := range m.outcomes {
		for _, o := range outcomes {
			if g.tiersOf != dsl.NoVerdict && o.Verdict != g.tiersOf {
				continue
			}
			key := g.groupOf(o.Rule, o.Verdict)
			var names []string
			if g.byName != 0 {
				names = m.table.Names(o.Applies, g.byName)
			}
			if len(names) == 0 {
				groups[key] = append(groups[key], o)
			}
			for _, name := range names {
				groups[key.withName(name)] = append(groups[key.withName(name)], o)
			}
		}
	}
	m.indexes[g] = newPatternIndex(groups, func(o *Outcome) string { return o.Rule.Topic })
	return m.indexes[g]
}

// Rivals visits the outcomes of m that give v and might apply together with o, which
// may be of another model on the same table. It reports whether it came to the end,
// which it does unless visit returns false or the work runs out.
func (s *Searcher) Rivals(m *Model, o *Outcome, v dsl.Verdict, visit func(*Outcome) bool) bool {
	pattern := o.Rule.Topic
	if o.reachesBeyond() && v == dsl.Deny { // an exemption would have to hold all of the filter
		pattern = ""
	}
	return s.rivals(m, grouping{}, o, grouping{}.groupOf(o.Rule, v), pattern, visit)
}

// reachesBeyond reports whether o applies to filters with topics outside its pattern.
func (o *Outcome) reachesBeyond() bool {
	return o.Rule.Scope == dsl.SubscribeFilter && o.Verdict == dsl.Deny && o.Rule.Topic != ""
}

// Tied is like [Searcher.Rivals], for the outcomes at o's priority whose patterns share a topic with o's.
func (s *Searcher) Tied(m *Model, o *Outcome, v dsl.Verdict, visit func(*Outcome) bool) bool {
	g := grouping{tiersOf: v}
	return s.rivals(m, g, o, g.groupOf(o.Rule, v), o.Rule.Topic, visit)
}

// grants is like [Searcher.Rivals], for the ALLOW outcomes that may let a request come
// before o, in a scope that can only refuse. It starts near o's pattern, and may visit
// those twice.
func (s *Searcher) grants(m *Model, o *Outcome, visit func(*Outcome) bool) bool {
	within := func(pattern string) bool {
		return !slices.ContainsFunc(Granting(o.Rule.Scope), func(scope dsl.Scope) bool {
			return !s.rivals(m, grouping{}, o, group{scope: scope, verdict: dsl.Allow}, pattern, visit)
		})
	}
	return within(o.Rule.Topic) && (!o.reachesBeyond() || within(""))
}

// Admissions is like [Searcher.Rivals], for the Connect outcomes that may admit a client of whom f is true.
func (s *Searcher) Admissions(m *Model, f logic.Formula, visit func(*Outcome) bool) bool {
	return s.rivals(m, grouping{}, &Outcome{Applies: f}, group{scope: dsl.Connect, verdict: dsl.Allow}, "", visit)
}

func (s *Searcher) rivals(m *Model, g grouping, o *Outcome, among group, pattern string, visit func(*Outcome) bool) bool {
	keys := []group{among}
	for _, who := range []dsl.Who{dsl.User, dsl.ClientID} {
		if names := m.table.Names(o.Applies, who); len(names) > 0 {
			g.byName = who
			for _, name := range names {
				keys = append(keys, keys[0].withName(name))
			}
			break
		}
	}
	seen := map[*Outcome]bool{} // one with several names is in several groups
	for _, key := range keys {
		steps, finished := m.index(g).overlapping(key, pattern, s.solver.Work/stepCost, func(rival *Outcome) bool {
			if s.solver.Work -= stepCost; key.named {
				if seen[rival] {
					return true
				}
				seen[rival] = true
			}
			return s.solver.Work >= 0 && visit(rival)
		})
		if s.solver.Work -= steps * stepCost; !finished {
			return false
		}
	}
	return true
}
