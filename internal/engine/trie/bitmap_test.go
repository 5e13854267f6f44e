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
	"github.com/topicacl/topicacl/internal/limit"
)

// bitmaps counts the bitmaps that the root's edges lead to.
func (f fixture) bitmaps() (n int) {
	for at, end := f.first, f.end; at != end; at += edgeSize {
		if arena.At[edge](f.mem, at).from == viaBitmap {
			n++
		}
	}
	return n
}

// mixes returns a pattern for each mix of "+" and a literal over so many levels.
func mixes(levels int, literal func(pattern int) string) (patterns []string) {
	for i := range 1 << levels {
		pattern := make([]string, levels)
		for level := range pattern {
			if pattern[level] = "+"; i>>level&1 != 0 {
				pattern[level] = literal(i)
			}
		}
		patterns = append(patterns, strings.Join(pattern, "/"))
	}
	return patterns
}

func different(i int) string { return fmt.Sprint("name-", i) }

// checkScanBitmap compares what the root's bitmap lets through with what the patterns admit.
func (f fixture) checkScanBitmap(t *testing.T, name string) {
	t.Helper()
	var classes topic.Classes
	split(t, name).Classify(&classes)
	e := arena.At[edge](f.mem, f.first)
	var want, got []arena.Ref
	for i, p := range f.patterns { // which are in rank order, as the edges are
		passes := true
		for level, set := range admits(p, 0) {
			passes = passes && set>>classes[level]&1 != 0
		}
		if passes {
			want = append(want, e.to+arena.Ref(i)*edgeSize)
		}
	}
	e.scanBitmap(f.mem, &classes, func(at arena.Ref) bool {
		got = append(got, at)
		return true
	})
	require.Equal(t, want, got, name)
}

func TestBitmapAgainstPlainMatching(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	// The last two differ only before the bytes that give a level its class.
	words := []string{"", "a", "b", "é", "1234567", "12345678", "line-1", "line-2", "x-same-ending", "y-same-ending"}
	draw := func(wild float64) string {
		levels := make([]string, 4+random.IntN(7))
		for i := range levels {
			if levels[i] = words[random.IntN(len(words))]; i > 2 && random.Float64() < wild {
				levels[i] = "+"
			}
		}
		for range int(5 * wild) {
			levels[random.IntN(len(levels))] = "+"
		}
		if random.Float64() < wild {
			levels[len(levels)-1] = "#"
		}
		return strings.Join(levels, "/")
	}
	// Sizes about the ends of a row's bytes and words.
	for _, n := range []int{40, 41, 63, 64, 65, 127, 128, 129, 700, maxBitmap, maxBitmap + 1} {
		patterns := make([]string, 0, n)
		for len(patterns) < n {
			if p := draw(0.3); !slices.Contains(patterns, p) {
				patterns = append(patterns, p)
			}
		}
		f := build(patterns...)
		whole := arena.At[edge](f.mem, f.first).from == viaBitmap && f.end == f.first+edgeSize
		require.Equal(t, n <= maxBitmap, whole, "%d patterns", n)
		for i := range 40 {
			// The first topics are for the edges at the end of the rows.
			name := strings.NewReplacer("+", words[i%len(words)], "#", draw(0)).Replace(patterns[n-1-i*i%n])
			require.Positive(t, f.check(t, name, draw(0.4)))
			if whole {
				f.checkScanBitmap(t, name)
			}
			f.check(t, draw(0), strings.Join(strings.Split(name, "/")[:1+i%4], "/")+"/#")
		}
	}
}

func TestBitmapIsOnlyForSelectiveMixtures(t *testing.T) {
	assert.Equal(t, 1, build(mixes(6, different)...).bitmaps())
	assert.Zero(t, build(mixes(3, different)...).bitmaps(), "too few shapes")
	assert.Zero(t, build(mixes(6, func(int) string { return "a" })...).bitmaps(), "one topic would pass them all")
}

func TestDevicesBesideAMixtureAreNotTriedOneByOne(t *testing.T) {
	for _, device := range []string{"fleet/eu/dev-%d/data", "fleet/eu/%d-gateway/data", "org/eu/de/ber/p1/hall/line/cell/dev-%d"} {
		patterns := mixes(8, different)
		for i := range 1000 {
			patterns = append(patterns, fmt.Sprintf(device, i))
		}
		found := build(patterns...).lookup(t, fmt.Sprintf(device, 7), func(_ arena.Ref, best rank.Rank) rank.Rank { return best })
		assert.Less(t, found.Work, 30, device)
	}
}

func TestSearchSpendsOneStepOnALabelUnderWildcards(t *testing.T) {
	f, s := build("a/b/c/d/+/e/f/g"), Search{Limit: rank.None, Budget: 3}
	assert.True(t, f.Overlaps(f.mem, split(t, "#"), &s, func(arena.Ref, rank.Rank) bool { return true }))
	assert.Zero(t, s.Budget)
}

func TestSearchOfABitmapSkipsTheOtherVerdict(t *testing.T) {
	patterns, mem := mixes(8, different), arena.NewBuilder(0)
	const denying = 100
	tr := Build(mem, len(patterns), func(i uint32) string { return patterns[i] }, func(candidates []uint32) (arena.Ref, rank.Pair) {
		ranks := rank.Pair{rank.None, rank.New(int(candidates[0]), rank.Allow)}
		if candidates[0] == denying {
			ranks[rank.Deny] = rank.New(len(patterns), rank.Deny)
		}
		return arena.Add(mem, candidates[0]), ranks
	})
	f := fixture{tr, mem.Finish(), patterns}
	require.Equal(t, 1, f.bitmaps())

	met := func(v rank.Verdict, budget int) (lists []int) {
		s := Search{Verdict: v, Limit: rank.None, Budget: budget}
		require.True(t, f.Overlaps(f.mem, split(t, "#"), &s, func(list arena.Ref, _ rank.Rank) bool {
			lists = append(lists, f.index(list))
			return true
		}))
		return lists
	}
	assert.Equal(t, []int{denying}, met(rank.Deny, 20))
	assert.Len(t, met(rank.Allow, 1<<20), len(patterns))
}

func TestBitmapBoundsWhatLiesDeeper(t *testing.T) {
	f := build(mixes(6, different)...)
	require.Equal(t, 1, f.bitmaps())
	found := f.lookup(t, "name-1/#", func(_ arena.Ref, best rank.Rank) rank.Rank { return best })
	assert.Equal(t, 0, found.Deeper.Place())
}

func TestBitmapAtEveryDepth(t *testing.T) {
	const levels = 5
	for depth := range limit.Levels - levels + 1 {
		patterns := mixes(levels, different)
		for i := range patterns {
			patterns[i] = strings.Repeat("a/", depth) + patterns[i]
		}
		f := build(patterns...)
		for _, p := range patterns[:8] {
			name := strings.ReplaceAll(p, "+", "x")
			require.Positive(t, f.check(t, name, p))
			require.Zero(t, f.check(t, name+strings.Repeat("/y", limit.Levels), strings.Repeat("+/", depth)+"#"))
		}
	}
}

// With 40 patterns, the bit after a row's last is the first of the next row, and "#"
// has that set in every row.
func TestBitmapStopsAtItsLastEdge(t *testing.T) {
	f := build(append([]string{"#"}, mixes(6, different)[:39]...)...)
	require.Equal(t, 1, f.bitmaps())
	for i := range 20 {
		f.checkScanBitmap(t, different(i))
	}
}
