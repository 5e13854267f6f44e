package diff

import (
	"cmp"
	"slices"
	"sort"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
)

// A matching pairs the outcomes of two policies that have the same formula.
type matching struct {
	twins map[*analysis.Outcome]*analysis.Outcome // both ways
	// changed has, for each side, the outcomes that can decide and are not in a set
	// of twins whose tiers are in the same order on both sides. So priorities can be
	// renumbered without changing anything.
	changed [2][]*analysis.Outcome
}

type meaning struct {
	question dsl.Scope
	verdict  dsl.Verdict
	applies  logic.Formula
}

func meaningOf(o *analysis.Outcome) meaning { return meaning{o.Question(), o.Verdict, o.Applies} }

func match(models [2]*analysis.Model, include func(*analysis.Rule) bool) matching {
	before, _ := distinct(models[oldSide], include)
	after, afterByMeaning := distinct(models[newSide], include)
	m := matching{twins: make(map[*analysis.Outcome]*analysis.Outcome, 2*len(before))}
	var pairs [][2]*analysis.Outcome
	for _, o := range before {
		if twin := afterByMeaning[meaningOf(o)]; twin != nil {
			m.twins[o], m.twins[twin] = twin, o
			pairs = append(pairs, [2]*analysis.Outcome{o, twin})
		}
	}
	kept := inSameOrder(pairs)
	m.changed[oldSide] = slices.DeleteFunc(before, func(o *analysis.Outcome) bool { return kept[o] })
	m.changed[newSide] = slices.DeleteFunc(after, func(o *analysis.Outcome) bool { return kept[m.twins[o]] })
	return m
}

// distinct returns the strongest outcome of each meaning. The others never decide.
func distinct(m *analysis.Model, include func(*analysis.Rule) bool) ([]*analysis.Outcome, map[meaning]*analysis.Outcome) {
	var all []*analysis.Outcome
	strongest := make(map[meaning]*analysis.Outcome, len(m.Rules))
	for _, r := range m.Rules {
		if !include(r) {
			continue
		}
		for _, o := range m.Outcomes(r) {
			if all = append(all, o); analysis.Compare(o, strongest[meaningOf(o)]) < 0 {
				strongest[meaningOf(o)] = o
			}
		}
	}
	return slices.DeleteFunc(all, func(o *analysis.Outcome) bool { return strongest[meaningOf(o)] != o }), strongest
}

// inSameOrder returns the old outcomes of as many pairs as possible among which no
// two have their tiers in opposite orders on the two sides. That is a longest
// non-decreasing subsequence, for each question.
func inSameOrder(pairs [][2]*analysis.Outcome) map[*analysis.Outcome]bool {
	type link struct {
		outcome *analysis.Outcome
		tiers   [2]int64
		before  int
	}
	byQuestion := map[dsl.Scope][]link{}
	for _, p := range pairs {
		question := p[oldSide].Question()
		byQuestion[question] = append(byQuestion[question], link{outcome: p[oldSide], tiers: [2]int64{p[oldSide].Tier(), p[newSide].Tier()}})
	}
	kept := make(map[*analysis.Outcome]bool, len(pairs))
	for _, links := range byQuestion {
		slices.SortFunc(links, func(a, b link) int {
			return cmp.Or(cmp.Compare(a.tiers[oldSide], b.tiers[oldSide]), cmp.Compare(a.tiers[newSide], b.tiers[newSide]))
		})
		ends := []int{-1} // ends[n] is the last link of the best chain of n
		for i := range links {
			n := sort.Search(len(ends)-1, func(n int) bool { return links[ends[n+1]].tiers[newSide] > links[i].tiers[newSide] })
			if links[i].before = ends[n]; n+1 == len(ends) {
				ends = append(ends, i)
			} else {
				ends[n+1] = i
			}
		}
		for i := ends[len(ends)-1]; i >= 0; i = links[i].before {
			kept[links[i].outcome] = true
		}
	}
	return kept
}
