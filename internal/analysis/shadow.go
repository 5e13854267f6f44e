package analysis

import (
	"slices"

	"github.com/topicacl/topicacl/internal/analysis/logic"
)

// A shadow is the blockers that a proof used, strongest first, each with its model.
type shadow []Claim

const (
	// Where many rules are shadowed, a few sets of broad rules shadow most of them. So
	// a search that has met several blockers tries the shadows that served before.
	recallAt    = 3
	keptShadows = 16

	worthTrimming = 16 // blockers in a shadow
)

// recall returns an earlier shadow that rules out this query too, or nil.
func (f *search) recall() shadow {
	for i, sh := range f.shadows {
		if !slices.ContainsFunc(sh, func(b Claim) bool { return !f.beats(b) }) && f.coveredBy(sh) {
			f.shadows[i], f.shadows[i/2] = f.shadows[i/2], sh
			return sh
		}
	}
	return nil
}

// keep gives a new shadow the last place, so that it cannot push out one that has served.
func (s *Searcher) keep(sh shadow) {
	if len(sh) > 0 {
		s.shadows = append(s.shadows[:min(len(s.shadows), keptShadows-1)], sh)
	}
}

// beats reports whether b falsifies a claim wherever it applies.
func (f *search) beats(b Claim) bool {
	return slices.ContainsFunc(f.Claims, func(c Claim) bool {
		return c.Model == b.Model && f.subject(c).Rule.EffectiveScope() == b.Outcome.Rule.EffectiveScope() && Compare(b.Outcome, c.Outcome) < 0
	})
}

// coveredBy reports whether it is proved that a blocker applies to each request that
// the query's own formulas describe.
func (f *search) coveredBy(sh shadow) bool {
	premises := append(make([]logic.Formula, 0, f.own+len(sh)), f.premises[:f.own]...)
	for _, b := range sh {
		premises = append(premises, f.applies(b.Outcome).Not())
	}
	return f.solver.Refute(premises...) == logic.None
}

// used returns the shadow of the solver's last proof.
func (f *search) used() (sh shadow) {
	for i, b := range f.blockers {
		if f.solver.Used(f.own + i) {
			sh = append(sh, b)
		}
	}
	slices.SortFunc(sh, func(a, b Claim) int { return Compare(a.Outcome, b.Outcome) })
	return slices.Compact(sh)
}

// trim drops the blockers that the proof is seen to hold without, the weakest first.
func (f *search) trim(sh shadow) shadow {
	for i := len(sh) - 1; i >= 0 && len(sh) <= worthTrimming; i-- {
		if rest := slices.Concat(sh[:i], sh[i+1:]); f.coveredBy(rest) {
			sh = rest
		}
	}
	return sh
}
