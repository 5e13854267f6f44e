package coverage

import (
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/trie"
	"github.com/topicacl/topicacl/internal/limit"
)

// Refusal reports whether the SubscribeFilter rules of x refuse a split filter, which it
// may change. The rank is that of the DENY, or rank.None if the work limit came first.
// It does not allocate.
//
// An ALLOW counts if its pattern matches all of the filter, which is what a lookup finds.
// A DENY counts if its pattern overlaps the filter. Each verdict has a trie of its own, as
// in one list an ALLOW that does not count would hide a weaker DENY that does.
func Refusal(x *index.Index, e *guard.Eval, filter *guard.Topic) (r rank.Rank, refused bool) {
	// Neither of these has a topic without a level under its "#", since that would be empty.
	if filter.Text == "#" || filter.Text == "/#" {
		filter.CountRest()
	}
	exemption := x.Rules(index.FilterAllows, filter.Text).Lookup(e, filter, rank.None)

	r = rank.None
	s := trie.Search{Verdict: rank.Deny, Limit: exemption.Best, Budget: limit.SubscribeWork - exemption.Work}
	finished := x.Rules(index.FilterDenies, filter.Text).Overlaps(e, filter, &s, func(list arena.Ref, best rank.Rank) bool {
		if sharesOnlyEmptyTopic(e.Code.Mem, filter, &s) {
			return true
		}
		if e.Work = 0; list != 0 {
			best = e.Judge(filter, list, s.Limit)
		}
		if best < s.Limit {
			r, s.Limit = best, best
		}
		s.Budget -= e.Work
		return true
	})
	return r, r != rank.None || !finished
}

// sharesOnlyEmptyTopic tells the filter "+" at the pattern "/#".
func sharesOnlyEmptyTopic(mem arena.Arena, filter *guard.Topic, s *trie.Search) bool {
	if filter.Text != "+" {
		return false
	}
	level, _ := s.SharedAt(mem, &filter.Levels, 0)
	return level == ""
}
