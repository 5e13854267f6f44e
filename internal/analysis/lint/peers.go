package lint

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// reverseNames returns p with a number before each name, so that they sort the other way round.
func reverseNames(p *analysis.Policy) *analysis.Policy {
	files := map[*dsl.Source]*dsl.File{}
	for i, r := range slices.SortedFunc(slices.Values(p.Rules), func(a, b *analysis.Rule) int { return cmp.Compare(b.Name, a.Name) }) {
		renamed := *r.Rule
		renamed.Name = fmt.Sprintf("r%07d.%s", i, r.Name)
		files[r.Source] = cmp.Or(files[r.Source], &dsl.File{Source: r.Source})
		files[r.Source].Rules = append(files[r.Source].Rules, &renamed)
	}
	reversed, err := analysis.New(p.Files.MissingElse, slices.Collect(maps.Values(files))...)
	if err != nil { // The names have outgrown a limit.
		return nil
	}
	return reversed
}

// decidesAlone takes a request that the rule decides. If it still does when it comes last by name,
// it has no peer there, which spares nearly every rule the search for some.
func (l *linter) decidesAlone(req request.Request) bool {
	if l.reversed() == nil {
		return false
	}
	_, name, _ := strings.Cut(l.reversed().Ask(req).Rule(), ".")
	return name == l.rule.Name
}

// checkPeers finds the rules that decide only because their names come first: others of
// their priority give the same verdict wherever they do. It counts on no verdict that has
// been reported, so all the reported rules can go together.
//
// Such a rule does no harm. So the search has its own, smaller reserve of work, and
// running out of that is not worth a note.
func (l *linter) checkPeers(work int) {
	s := analysis.NewSearcher(l.table, work)
	for _, l.rule = range slices.Backward(l.model.Rules) {
		var cover []*analysis.Outcome
		needed := slices.ContainsFunc(l.model.Outcomes(l.rule), func(o *analysis.Outcome) bool {
			peers := l.coveringPeers(s, o)
			cover = append(cover, peers...)
			return peers == nil
		})
		if needed {
			continue
		}
		for _, o := range l.model.Outcomes(l.rule) {
			l.idle[o] = true
		}
		slices.SortFunc(cover, analysis.Compare)
		l.report(Finding{Check: NeverDecides, Pos: l.rule.NamePos, Others: rulesOf(cover)},
			"rule %s never decides alone: it repeats %s, at the same priority", l.rule.Name, describe(cover))
	}
}

// coveringPeers returns outcomes of o's tier of which one applies wherever o does, or nil.
func (l *linter) coveringPeers(s *analysis.Searcher, o *analysis.Outcome) (peers []*analysis.Outcome) {
	if l.idle[o] || l.sole[o] {
		return nil
	}
	s.NextQuestion()
	finished := s.Tied(l.model, o, o.Verdict, func(p *analysis.Outcome) bool {
		peers = append(peers, p)
		return true
	})
	if !finished {
		return nil
	}
	peers = slices.DeleteFunc(peers, func(p *analysis.Outcome) bool {
		// Mosquitto's plugin asks the rules that name $CONTROL by themselves.
		return p == o || l.idle[p] || o.Rule.NamesControl() && !p.Rule.NamesControl()
	})
	covers := func(some []*analysis.Outcome) bool {
		escapes := []logic.Formula{o.Applies}
		for _, p := range some {
			escapes = append(escapes, p.Applies.Not())
		}
		return len(some) > 0 && s.Possible(escapes...) == logic.None
	}
	if !covers(peers) {
		return nil
	}
	for run := (len(peers) + 1) / 2; run > 0; run /= 2 { // Drop those that are not needed, many at a time.
		for i := 0; i < len(peers); {
			if rest := slices.Concat(peers[:i], peers[min(i+run, len(peers)):]); covers(rest) {
				peers = rest
			} else {
				i += run
			}
		}
	}
	return peers
}
