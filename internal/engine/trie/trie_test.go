package trie

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
)

// A fixture is a trie in which pattern i has rank i, and a list is its pattern's
// first index.
type fixture struct {
	Trie
	mem      arena.Arena
	patterns []string
}

func build(patterns ...string) fixture {
	mem := arena.NewBuilder(0)
	t := Build(mem, len(patterns), func(i uint32) string { return patterns[i] }, func(candidates []uint32) (arena.Ref, rank.Pair) {
		return arena.Add(mem, candidates[0]), rank.Pair{rank.New(int(candidates[0]), rank.Deny), rank.None}
	})
	return fixture{t, mem.Finish(), patterns}
}

func (f fixture) index(list arena.Ref) int { return int(*arena.At[uint32](f.mem, list)) }

func split(t *testing.T, filter string) *topic.Levels {
	t.Helper()
	levels := &topic.Levels{Text: filter}
	require.True(t, levels.SplitFilter(), filter)
	return levels
}

func (f fixture) lookup(t *testing.T, filter string, judge func(arena.Ref, rank.Rank) rank.Rank) *Walk {
	t.Helper()
	w := &Walk{Mem: f.mem, Levels: split(t, filter), Judge: judge, Best: rank.None, Deeper: rank.None}
	f.Lookup(w)
	return w
}

func (f fixture) withoutGrid() fixture {
	f.grid = 0
	return f
}

// matching returns, in order, the patterns whose lists a lookup judges.
func (f fixture) matching(t *testing.T, name string) (found []int) {
	t.Helper()
	f.lookup(t, name, func(list arena.Ref, best rank.Rank) rank.Rank {
		found = append(found, f.index(list))
		return best
	})
	slices.Sort(found)
	return found
}

// share reports whether two filters, or a filter and a topic, share a topic.
func share(a, b []string) bool {
	switch {
	case len(a) > 0 && a[0] == "#", len(b) > 0 && b[0] == "#":
		return true
	case len(a) == 0 || len(b) == 0:
		return len(a) == len(b)
	}
	return (a[0] == b[0] || a[0] == "+" || b[0] == "+") && share(a[1:], b[1:])
}

// check compares a lookup and a search with plain matching, and returns how many
// patterns match the name.
func (f fixture) check(t *testing.T, name, filter string) (matches int) {
	t.Helper()
	sharing := func(filter string) (want []int) {
		levels := strings.Split(filter, "/")
		for i, p := range f.patterns {
			if share(strings.Split(p, "/"), levels) && slices.Index(f.patterns, p) == i {
				want = append(want, i)
			}
		}
		return want
	}
	var overlapping []int
	matching := sharing(name)
	require.Equal(t, matching, f.matching(t, name), "topic %q in %q", name, f.patterns)
	require.Equal(t, matching, f.withoutGrid().matching(t, name), "topic %q in %q, walked", name, f.patterns)

	require.True(t, f.Overlaps(f.mem, split(t, filter), &Search{Limit: rank.None, Budget: 1 << 20}, func(list arena.Ref, _ rank.Rank) bool {
		overlapping = append(overlapping, f.index(list))
		return true
	}))
	slices.Sort(overlapping)
	require.Equal(t, sharing(filter), overlapping, "filter %q in %q", filter, f.patterns)
	return len(matching)
}

func TestAgainstPlainMatching(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	// Levels on both sides of "/", "+" and "#" in byte order.
	words := []string{"", "a", "a!", "a-", "a0", "!", "b", "é", "12345678", "a-level-of-20-bytes-", strings.Repeat("long", 70)}
	draw := func(wild float64) string {
		levels := make([]string, 2+random.IntN(4))
		for i := range levels {
			if levels[i] = words[random.IntN(len(words))]; random.Float64() < wild {
				levels[i] = "+"
			}
		}
		if random.Float64() < wild {
			levels[len(levels)-1] = "#"
		}
		return strings.Join(levels, "/")
	}

	matched := 0
	for range 300 {
		patterns, wild := make([]string, 1+random.IntN(200)), random.Float64()/2
		for i := range patterns {
			patterns[i] = draw(wild)
		}
		if random.IntN(3) == 0 { // a shape whose last literal level tells more than its first
			for i := range patterns[1:] {
				patterns[i] = words[random.IntN(len(words))] + "/+/" + []string{"b", "a/b", "b/#"}[random.IntN(3)]
			}
		}
		f := build(patterns...)
		for range 10 {
			matched += min(f.check(t, draw(0), draw(0.4)), 1)
		}
	}
	assert.InDelta(t, 1500, matched, 1400, "the topics should both hit and miss")
}

func TestNodesInSlots(t *testing.T) {
	for name, tc := range map[string]struct {
		tail    func(i int) string
		inSlots bool
	}{
		"alike":              {func(int) string { return "/data/#" }, true},
		"growing a little":   {func(i int) string { return "/data" + strings.Repeat("x", i/20) + "/#" }, true},
		"one is much larger": {func(i int) string { return strings.Repeat("/+/x", i/199*9) + "/#" }, false},
		"all are too large":  {func(int) string { return strings.Repeat("/+/x", 9) }, false},
	} {
		var patterns []string
		for i := range 200 {
			patterns = append(patterns, fmt.Sprintf("dev-%03d%s", i, tc.tail(i)))
		}
		f := build(patterns...).withoutGrid()
		assert.Equal(t, tc.inSlots, arena.At[edge](f.mem, f.first).slotSize() != arena.RefSize, name)
		for i, p := range patterns {
			found := f.lookup(t, p, func(list arena.Ref, _ rank.Rank) rank.Rank {
				return rank.New(f.index(list), rank.Deny)
			})
			require.Equal(t, i, found.Best.Place(), "%s: %s", name, p)
		}
	}
}

func TestTableLargeEnoughToPrefetch(t *testing.T) {
	patterns := make([]string, 42_000)
	for i := range patterns {
		patterns[i] = fmt.Sprintf("dev-%d/#", i)
	}
	f := build(patterns...)
	require.True(t, arena.At[edge](f.mem, f.first).table().IsCold())
	for i := range 2 * len(patterns) {
		want := rank.None
		if i < len(patterns) {
			want = rank.New(i, rank.Deny)
		}
		found := f.lookup(t, fmt.Sprint("dev-", i), func(list arena.Ref, _ rank.Rank) rank.Rank { return rank.New(f.index(list), rank.Deny) })
		if found.Best != want {
			t.Fatalf("dev-%d has rank %d, want %d", i, found.Best, want)
		}
	}
}

func TestLookupPassesOverWorseRanks(t *testing.T) {
	f := build("a/+/c", "a/b/#", "+/b/c", "#")
	var judged []int
	found := f.lookup(t, "a/b/c", func(list arena.Ref, best rank.Rank) rank.Rank {
		if judged = append(judged, f.index(list)); f.index(list) == 0 {
			return best
		}
		return min(best, rank.New(f.index(list), rank.Deny))
	})
	assert.Equal(t, 1, found.Best.Place())
	assert.Equal(t, []int{0, 1}, judged)
}

func TestOverlapsStopsAtItsBudget(t *testing.T) {
	f := build("a/1", "a/2", "a/3", "a/4")
	s := Search{Limit: rank.None, Budget: 4}
	assert.False(t, f.Overlaps(f.mem, split(t, "#"), &s, func(arena.Ref, rank.Rank) bool { return true }))
	assert.Negative(t, s.Budget)
}

func TestRecordsFitTheArena(t *testing.T) {
	assert.True(t, arena.Fits[node]() && arena.Fits[edge]() && arena.Fits[fan]())
	assert.Equal(t, arena.Ref(nodeSize), arena.Size[node]())
	assert.Equal(t, arena.Ref(edgeSize), arena.Size[edge]())
	assert.True(t, arena.Fits[grid]() && arena.Fits[column]() && arena.Fits[check]())
	assert.Equal(t, []arena.Ref{gridSize, columnSize, checkSize}, []arena.Ref{arena.Size[grid](), arena.Size[column](), arena.Size[check]()})
}
