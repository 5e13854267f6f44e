package analysis

import (
	"slices"

	"github.com/topicacl/topicacl/internal/logic"
)

const (
	// Where many rules are shadowed, a few sets of broad rules shadow most of them. So
	// a search that has met several blockers tries the sets that served before.
	recallAt    = 3
	keptShadows = 16

	worthTrimming = 16 // blockers in a proof
)

// Decides looks for a request that o decides. With a proof that there is none come
// the blockers, strongest first, less those that it is seen to hold without.
func (s *Searcher) Decides(m *Model, o *Outcome) Result {
	f := s.newSearch(Query{Claims: []Claim{{m, o}}})
	r := f.run(recallAt)
	if r.Answer == 0 {
		if shadow := s.recall(m, o); shadow != nil {
			return Result{Answer: logic.None, Blockers: s.trim(o, slices.Clone(shadow))}
		}
		r = f.run(0)
	}
	if r.Answer != logic.None {
		return r
	}
	slices.SortFunc(r.Blockers, Compare)
	r.Blockers = s.trim(o, slices.Compact(r.Blockers))
	if len(f.blockers) >= recallAt && len(r.Blockers) > 0 {
		// A newcomer takes the last place, so it cannot push out one that has served.
		m.shadows = append(m.shadows[:min(len(m.shadows), keptShadows-1)], r.Blockers)
	}
	return r
}

// recall returns an earlier proof's blockers that shadow o too, or nil.
func (s *Searcher) recall(m *Model, o *Outcome) []*Outcome {
	for i, shadow := range m.shadows {
		weakest := shadow[len(shadow)-1]
		if weakest.Rule.EffectiveScope() == o.Rule.EffectiveScope() && Compare(weakest, o) < 0 && s.covers(shadow, o) {
			m.shadows[i], m.shadows[i/2] = m.shadows[i/2], shadow
			return shadow
		}
	}
	return nil
}

// covers reports whether it is proved that a blocker applies wherever o does.
func (s *Searcher) covers(blockers []*Outcome, o *Outcome) bool {
	premises := append(make([]logic.Formula, 0, 1+len(blockers)), o.Applies)
	for _, b := range blockers {
		premises = append(premises, b.Applies.Not())
	}
	return s.solver.Refute(premises...) == logic.None
}

func (s *Searcher) trim(o *Outcome, blockers []*Outcome) []*Outcome {
	for i := len(blockers) - 1; i >= 0 && len(blockers) <= worthTrimming; i-- {
		if rest := slices.Concat(blockers[:i], blockers[i+1:]); s.covers(rest, o) {
			blockers = rest
		}
	}
	return blockers
}
