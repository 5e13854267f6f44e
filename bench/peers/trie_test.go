package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/nats-io/nats-server/v2/server/gsl"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/workload"
	"github.com/topicacl/topicacl/trie"
)

// BenchmarkTrie times package trie beside gsl on a workload's distinct patterns, with no rules
// or clients: a topic's best match, and all its matches. Run it with -benchtime 9x.
func BenchmarkTrie(b *testing.B) {
	for _, name := range []string{"fleet", "wildcards"} {
		for _, spec := range workload.Named(name).Specs(nil, []workload.Op{workload.Publish}) {
			b.Run(fmt.Sprintf("workload=%s/rules=%d", name, spec.Rules), func(b *testing.B) {
				spec.Ring = 1 << 15
				w := spec.Generate()
				ours, theirs := bothTries(b, w)
				var messages []message
				for i, r := range w.Ring.Copy(subject).Requests {
					messages = append(messages, message{topic: w.Ring.Requests[i].Topic, subject: r.Topic})
				}
				// Each loop adds up the numbers of the patterns that it finds, which race compares.
				compare := func(question string, ours, theirs func([]message) int) {
					took := race(b, slices.Collect(slices.Chunk(messages, 1000)), theirs(messages), ours, theirs)
					b.ReportMetric(took[0]/float64(len(messages)), question+"-ns")
					b.ReportMetric(took[1]/took[0], question+"-×gsl")
				}
				compare("best", func(messages []message) (sum int) {
					for _, m := range messages {
						best, _ := ours.Best(m.topic)
						sum += int(best)
					}
					return sum
				}, func(messages []message) (sum int) {
					for _, m := range messages {
						best := uint32(math.MaxUint32)
						theirs.Match(m.subject, func(n uint32) { best = min(best, n) })
						sum += int(best % math.MaxUint32)
					}
					return sum
				})
				compare("all", func(messages []message) (sum int) {
					for _, m := range messages {
						for n := range ours.All(m.topic) {
							sum += int(n)
						}
					}
					return sum
				}, func(messages []message) (sum int) {
					for _, m := range messages {
						theirs.Match(m.subject, func(n uint32) { sum += int(n) })
					}
					return sum
				})
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}

// bothTries numbers the patterns from 1, in the order of their strongest rules.
func bothTries(b *testing.B, w *workload.Workload) (*trie.Matcher[uint32], *gsl.GenericSublist[uint32]) {
	b.Helper()
	rules, err := w.Parse()
	require.NoError(b, err)
	slices.SortStableFunc(rules, func(a, b *dsl.Rule) int { return cmp.Compare(a.Priority, b.Priority) })
	var entries []trie.Entry[uint32]
	theirs, seen := gsl.NewSublist[uint32](), map[string]bool{}
	for _, r := range rules {
		if n, s := uint32(len(entries)+1), subject(r.Topic); !seen[s] {
			seen[s], entries = true, append(entries, trie.Entry[uint32]{Pattern: r.Topic, Value: n})
			require.NoError(b, cmp.Or(theirs.Insert(s, n), insertParent(theirs, s, n)))
		}
	}
	ours, err := trie.New(entries)
	require.NoError(b, err)
	return ours, theirs
}
