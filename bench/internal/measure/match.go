package measure

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/topicacl/topicacl/bench/internal/oracle"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/workload"
	"github.com/topicacl/topicacl/trie"
)

// The questions that a [Matcher] is asked about a topic.
const (
	BestMatch  workload.Op = "best-match"
	AllMatches workload.Op = "all-matches"
)

// A Matcher is an index of patterns, which are numbered in order of priority. Given
// topics, it returns a loop for each question. A loop adds up the [Mark] of each pattern
// that it finds.
type Matcher func(topics []workload.Request) (best, all Loop)

// Mark scrambles a pattern's number, so that two wrong matches do not add up to a right
// answer.
func Mark(pattern uint32) int {
	m := (pattern + 1) * 0x9e3779b1
	return int(m ^ m>>15)
}

// matchWithTrie is the public package trie.
func matchWithTrie(patterns []string) (Matcher, error) {
	entries := make([]trie.Entry[uint32], len(patterns))
	for i, p := range patterns {
		entries[i] = trie.Entry[uint32]{Pattern: p, Value: uint32(i)}
	}
	m, err := trie.New(entries)
	return func(topics []workload.Request) (best, all Loop) {
		best = func(lo, hi int) (sum int) {
			for _, r := range topics[lo:hi] {
				if pattern, ok := m.Best(r.Topic); ok {
					sum += Mark(pattern)
				}
			}
			return sum
		}
		all = func(lo, hi int) (sum int) {
			for _, r := range topics[lo:hi] {
				for pattern := range m.All(r.Topic) {
					sum += Mark(pattern)
				}
			}
			return sum
		}
		return best, all
	}, err
}

// matches takes the measure Match, on one goroutine.
func matches(series []*workload.Workload, contenders []Contender, o *Options, results []Result) error {
	var trials []*Trial
	for _, w := range series {
		t, err := newMatchTrial(w, contenders, o.Progress)
		if err != nil {
			return err
		}
		trials = append(trials, t)
	}
	alone := *o
	alone.Goroutines = []int{1}
	if err := costs(trials, &alone); err != nil {
		return err
	}
	for i, t := range trials {
		res := &results[i]
		res.Workload, res.Rules, res.Matching = t.result.Workload, t.result.Rules, t.result.Matching
		if res.Matching != nil {
			res.Matching.Costs = t.result.Costs
		}
	}
	return nil
}

// newMatchTrial checks the contenders on the patterns of a generated workload and on its
// first ring, unless that is one of filters.
func newMatchTrial(w *workload.Workload, contenders []Contender, progress func(step string)) (*Trial, error) {
	progress("matching with a plain trie")
	rules, err := w.Parse()
	if err != nil {
		return nil, err
	}
	t := &Trial{result: Result{Workload: w.Name, Rules: len(rules)}}
	if w.Rings[0].Op.TakesFilter() {
		return t, nil
	}
	patterns, topics := distinctPatterns(rules), w.Rings[0].Requests
	want := oracle.Matches(patterns, topics)
	t.result.Matching = &Matching{Patterns: len(patterns), Topics: len(topics)}
	for _, found := range want {
		t.result.Matching.Matches += len(found)
	}
	for _, c := range contenders {
		if c.Match == nil {
			continue
		}
		progress(fmt.Sprintf("checking %s on %d patterns", c.Name, len(patterns)))
		if err := t.enterMatcher(c, patterns, topics, want); err != nil {
			return nil, t.failed(fmt.Errorf("%s: %w", c.Name, err))
		}
	}
	return t, nil
}

func (t *Trial) enterMatcher(c Contender, patterns []string, topics []workload.Request, want [][]uint32) error {
	matcher, err := c.Match(patterns)
	if err != nil {
		return err
	}
	enter := func(op workload.Op, loop Loop, most int) error {
		return t.enter(c, op, loop, len(topics), func(i, sum int) error {
			found := want[i][:min(len(want[i]), most)]
			for _, pattern := range found {
				sum -= Mark(pattern)
			}
			if sum != 0 {
				return fmt.Errorf("%w to %s %.200q: a plain trie finds the patterns %v", ErrWrongAnswer, op, topics[i].Topic, found)
			}
			return nil
		})
	}
	best, all := matcher(topics)
	if err := enter(BestMatch, best, 1); err != nil {
		return err
	}
	return enter(AllMatches, all, len(patterns))
}

// distinctPatterns returns each pattern once, in the order of its strongest rule.
func distinctPatterns(rules []*dsl.Rule) (patterns []string) {
	slices.SortStableFunc(rules, func(a, b *dsl.Rule) int { return cmp.Compare(a.Priority, b.Priority) })
	seen := make(map[string]bool, len(rules))
	for _, r := range rules {
		if pattern := cmp.Or(r.Topic, "#"); !seen[pattern] {
			seen[pattern], patterns = true, append(patterns, pattern)
		}
	}
	return patterns
}
