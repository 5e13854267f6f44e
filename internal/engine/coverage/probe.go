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

// bytesPerStep charges the budget for copying and splitting long text.
const bytesPerStep = 16

// A prober asks about generic topics. Its methods return whether to go on, which
// they do until the answer is complete or a limit is reached.
type prober struct {
	rules     index.Rules
	search    trie.Search
	dismissed guard.Dismissed
	answer    Answer
	examples  *[2]string // or nil
	own       bool       // the topic is one of the filter's own generic ones
	withheld  int        // from the budget, once both verdicts are seen

	room    []byte // holds the topic being probed
	size    int
	cramped bool // a topic did not fit
}

func (p *prober) run(e *guard.Eval, filter *guard.Topic, floor rank.Rank, budget int) Answer {
	p.answer = Answer{Denied: unseen, Allowed: unseen}
	p.search.Budget, p.own = budget, true
	finished := p.shared(e, filter, "")
	if p.own = false; finished {
		p.search.Limit = p.rules.Better(floor, p.answer.of(p.search.Verdict).Rank)
		finished = rivals(p.rules, e, filter, &p.search, func(l *index.Layer, pattern string) bool {
			more := p.shared(e, filter, pattern)
			p.search.Limit = min(p.search.Limit, p.rules.Limit(l, p.answer.of(p.search.Verdict).Rank))
			return more
		})
	}
	p.answer.Cut = !finished && !p.answer.Mixed()
	if (p.answer.Cut || p.search.Budget < 0) && (!p.cramped || len(p.room) == limit.TopicBytes) {
		OutOfWork.Add(1)
	}
	return p.answer
}

// shared probes the topics that the filter shares with a pattern or, given "", with
// the one being visited: one for each length that could make a difference.
func (p *prober) shared(e *guard.Eval, filter *guard.Topic, pattern string) bool {
	p.size = 0
	count, open := p.search.Shared(&filter.Levels)
	named := topic.Levels{Text: pattern}
	if pattern != "" && named.SplitFilter() {
		count, open = int(max(filter.Count, named.Count)), filter.Open && named.Open
	}
	count = max(count, 1)
	for level := 0; level < count; {
		if level > 0 {
			p.insert(p.size, "/")
		}
		var text string
		if pattern == "" {
			text, level = p.search.SharedAt(e.Code.Mem, &filter.Levels, level)
		} else {
			text, level = sharedAt(&filter.Levels, &named, uint8(level)), level+1
		}
		p.insert(p.size, text)
	}

	// Two levels at least, since a lone empty level is no topic.
	patterns, tests := p.rules.Depth()
	deepest := max(patterns, tests, 2)
	for ; !p.cramped; count++ {
		// Past the trie's depth the longest topic stands for the shorter ones, since
		// a test fails on a generic level as it does on a missing one.
		last := !open || count >= deepest
		if (last || count < patterns) && p.size > 0 && !p.probe(e) {
			return false
		}
		if last {
			return true
		}
		p.insert(p.size, "/+")
	}
	return false
}

// note adds the rank of the topic in p.room to the answer, and reports whether to go on.
// The search is for the verdict that the first topic did not get.
func (p *prober) note(r rank.Rank) bool {
	a, v := &p.answer, r.Verdict()
	if !a.Denied.Seen && !a.Allowed.Seen {
		p.search.Verdict = v.Opposite()
	}
	if !a.of(v).Seen || (p.own || v == p.search.Verdict) && p.rules.Beats(r, a.of(v).Rank) {
		if a.of(v).Seen, a.of(v).Rank = true, r; p.examples != nil {
			p.examples[v] = string(p.room[:p.size])
		}
	}
	if !a.Mixed() {
		return true
	}
	spare := max(p.search.Budget-limit.ExplainWork, 0)
	p.search.Budget, p.withheld = p.search.Budget-spare, p.withheld+spare
	return p.search.Verdict == rank.Deny || a.of(rank.Deny).Rank == rank.None
}

// probe asks about the topic in p.room, and about each variant of it that passes
// a TOPIC POSITION test.
func (p *prober) probe(e *guard.Eval) bool {
	t := guard.Topic{Dismissed: &p.dismissed}
	t.Text = arena.String(p.room[:p.size])
	t.SplitFilter() // it is valid, having been made of valid levels
	found := p.rules.Lookup(e, &t, rank.None)
	r := found.Best
	if p.search.Budget -= found.Work + p.size/bytesPerStep; !p.note(r) || p.search.Budget < 0 {
		return false
	}
	if t.Doubt != 0 && r != rank.None {
		// Only the winner and what could beat it are worth doubting.
		t.Doubt = 0
		found = p.rules.Lookup(e, &t, r+1)
		p.search.Budget -= found.Work
	}
	if t.Doubt == 0 {
		return true
	}

	// Either the doubted test passes, or it fails and others may pass.
	doubter := *e
	doubter.Code = found.Doubter
	at := t.Start(t.Doubt.Level(doubter.Code))
	for way := range doubter.Ways(t.Doubt) {
		if way > 0 { // A client may have any number of groups, and tags count as ways.
			p.search.Budget -= 1 + p.size/bytesPerStep
		}
		if !p.probePassing(&doubter, t.Doubt, way, at) || p.search.Budget < 0 {
			return false
		}
	}
	if !p.dismissed.Push(doubter.Code, t.Doubt) {
		return false
	}
	more := p.probe(e)
	p.dismissed.Pop()
	return more
}

// probePassing probes with a text that passes d in place of the "+" at an offset.
func (p *prober) probePassing(e *guard.Eval, d guard.Doubt, way, at int) bool {
	p.cut(at, at+len("+"))
	end := at
	e.Passing(d, way, func(piece string) { end += p.insert(end, piece) })
	if p.cramped {
		return false
	}
	// A leading wildcard does not stand for a level that starts with "$".
	if level := p.room[at:end]; topic.IsLevel(arena.String(level)) && (at > 0 || level[0] != '$') {
		own := p.own
		if p.own = false; !p.probe(e) {
			return false
		}
		p.own = own
	}
	p.search.Budget -= (end - at) / bytesPerStep
	p.cut(at, end)
	p.insert(at, "+")
	return !p.cramped
}

// insert returns how much it inserted: s, or nothing if there is no room.
func (p *prober) insert(at int, s string) int {
	if p.size+len(s) > len(p.room) {
		p.cramped = true
		return 0
	}
	copy(p.room[at+len(s):], p.room[at:p.size])
	p.size += copy(p.room[at:], s)
	return len(s)
}

func (p *prober) cut(from, upto int) { p.size = from + copy(p.room[from:], p.room[upto:p.size]) }
