package coverage

import (
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/engine/trie"
	"github.com/topicacl/topicacl/internal/limit"
)

// clientIndexWork bounds the steps spent on a client index's rules. Many of them may lead to one list,
// which the trie would judge once, so past that the trie has the rest of the work limit.
const clientIndexWork = limit.SubscribeWork / 8

// rivals runs s, and reports whether it came to the end. It calls found, while that returns
// true, for each pattern that overlaps the filter and may give the client what s looks for.
// It passes the pattern's layer and text, or "" for the one that s is visiting. A pattern
// may come more than once.
//
// The trie is the quick way for a narrow filter, and a client index for a client that few rules
// name. Nothing tells beforehand how long a walk is, so the trie is tried for as many steps
// as the client index would take.
func rivals(rules index.Rules, e *guard.Eval, filter *guard.Topic, s *trie.Search, found func(l *index.Layer, pattern string) bool) bool {
	return rules.Search(e, s, func(l *index.Layer) bool {
		found := func(pattern string) bool { return found(l, pattern) }
		all, clientIndex := rules.Trie(l), rules.ClientIndex(l, s.Verdict)
		if clientIndex == nil {
			return walk(all, e, filter, s, s.Budget, found) == complete
		}
		if end := walk(all, e, filter, s, index.ClientIndexes.Walk, found); end != tired {
			return end == complete
		}

		e.Work = 0
		steps := clientIndex.Named.Count(e) * index.ClientIndexes.PerRule
		s.Budget -= 2 * e.Work // The names are looked up again below.
		end := tired
		if steps > index.ClientIndexes.Walk {
			end = walk(all, e, filter, s, min(steps, clientIndexWork), found)
		}
		if end == tired && steps < clientIndexWork {
			if end = byName(clientIndex, e, filter, s, found); end == complete {
				return walk(clientIndex.Rest, e, filter, s, s.Budget, found) == complete
			}
		}
		if end == tired {
			end = walk(all, e, filter, s, s.Budget, found)
		}
		return end == complete
	})
}

// An ending says how one way to find rivals ended.
type ending uint8

const (
	complete ending = iota
	stopped         // by found
	tired           // it had taken the steps that it was given
)

// setAside leaves s so many steps at most, and returns those that it took away.
func setAside(s *trie.Search, steps int) (spare int) {
	spare = max(s.Budget-steps, 0)
	s.Budget -= spare
	return spare
}

// walk finds the rivals in a trie. What found spends is not counted among its steps.
func walk(t trie.Trie, e *guard.Eval, filter *guard.Topic, s *trie.Search, steps int, found func(string) bool) ending {
	end, spare := tired, setAside(s, steps)
	if t.Overlaps(e.Code.Mem, &filter.Levels, s, func(list arena.Ref, best rank.Rank) bool {
		if mayGive(e, filter, s, list, best) {
			steps, s.Budget = s.Budget, s.Budget+spare
			if !found("") {
				end = stopped
			}
			spare = setAside(s, steps)
		}
		return end != stopped
	}) {
		end = complete
	}
	s.Budget += spare
	return end
}

// byName finds the rivals among the rules that name the client. It gives up after clientIndexWork
// steps, if that leaves the trie at least as many.
func byName(clientIndex *index.ClientIndex, e *guard.Eval, filter *guard.Topic, s *trie.Search, found func(string) bool) ending {
	end, least := complete, s.Budget-clientIndexWork
	clientIndex.Named.Each(e, &s.Limit, func(list arena.Ref, r rank.Rank) bool {
		pattern := topic.Levels{Text: clientIndex.Pattern(r)}
		pattern.SplitFilter()
		switch s.Budget -= index.ClientIndexes.PerRule + len(pattern.Text)/bytesPerStep; {
		case s.Budget < 0 || s.Budget < least && s.Budget > clientIndexWork:
			end = tired
		case overlap(&filter.Levels, &pattern) && mayGive(e, filter, s, list, r) && !found(pattern.Text):
			end = stopped
		}
		return end == complete
	})
	return end
}

// mayGive reports whether a list may give what s looks for, for some topic of the
// filter.
func mayGive(e *guard.Eval, filter *guard.Topic, s *trie.Search, list arena.Ref, best rank.Rank) bool {
	filter.Doubt, e.Work = 0, 0
	if list != 0 {
		best = e.Judge(filter, list, s.Limit)
	} else if e.Gone.Has(best) {
		return false
	}
	s.Budget -= e.Work
	return filter.Doubt != 0 || best < s.Limit && best.Verdict() == s.Verdict
}

// overlap reports whether a filter and a pattern share a topic, which may be the empty one.
func overlap(filter, pattern *topic.Levels) bool {
	if filter.Count < pattern.Count && !filter.Open || pattern.Count < filter.Count && !pattern.Open {
		return false
	}
	for level := range min(filter.Count, pattern.Count) {
		if (filter.Free|pattern.Free)>>level&1 == 0 && filter.Span(level, level+1) != pattern.Span(level, level+1) {
			return false
		}
	}
	return true
}

// sharedAt is [trie.Search.SharedAt] for a pattern that overlaps the filter.
func sharedAt(filter, pattern *topic.Levels, level uint8) string {
	switch {
	case level == limit.Levels:
		return filter.Tail()
	case pattern.Free>>level&1 == 0 && level < pattern.Count:
		return pattern.Span(level, level+1)
	case level < filter.Count:
		return filter.Span(level, level+1)
	}
	return "+"
}
