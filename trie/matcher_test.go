package trie_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/trie"
)

// The naive matcher follows section 4.7 of MQTT 3.1.1, and shares nothing with the trie.

func validText(s string) bool {
	return s != "" && len(s) <= 65535 && utf8.ValidString(s) && !strings.Contains(s, "\x00")
}

func validPattern(pattern string) bool {
	levels := strings.Split(pattern, "/")
	for i, level := range levels {
		if strings.ContainsAny(level, "+#") && level != "+" && (level != "#" || i != len(levels)-1) {
			return false
		}
	}
	return validText(pattern) && len(levels) <= 64
}

func matches(pattern, topic []string) bool {
	switch {
	case len(pattern) > 0 && pattern[0] == "#":
		return true
	case len(pattern) == 0 || len(topic) == 0:
		return len(pattern) == len(topic)
	}
	return (pattern[0] == "+" || pattern[0] == topic[0]) && matches(pattern[1:], topic[1:])
}

func naive(patterns []string, topic string) (found []int) {
	if !validText(topic) || strings.ContainsAny(topic, "+#") {
		return nil
	}
	levels := strings.Split(topic, "/")
	for i, p := range patterns {
		hidden := topic[0] == '$' && (p[0] == '+' || p[0] == '#')
		if !hidden && matches(strings.Split(p, "/"), levels) {
			found = append(found, i)
		}
	}
	return found
}

// numbered returns entries whose values are their indexes.
func numbered(patterns []string) []trie.Entry[int] {
	entries := make([]trie.Entry[int], len(patterns))
	for i, p := range patterns {
		entries[i] = trie.Entry[int]{Pattern: p, Value: i}
	}
	return entries
}

func build(t *testing.T, patterns ...string) *trie.Matcher[int] {
	t.Helper()
	m, err := trie.New(numbered(patterns))
	require.NoError(t, err)
	return m
}

func expect(t *testing.T, m *trie.Matcher[int], topic string, want []int) {
	t.Helper()
	require.Equal(t, want, slices.Collect(m.All(topic)), "all of %.80q", topic)
	best, ok := m.Best(topic)
	require.Equal(t, want != nil, ok, "best of %.80q", topic)
	require.Equal(t, append(slices.Clip(want), 0)[0], best, "best of %.80q", topic)
}

// mixes returns each mix of "+" and "a" over so many levels, shuffled, and a topic that
// matches them all.
func mixes(levels int) (patterns []string, topic string) {
	for _, i := range rand.New(rand.NewPCG(1, 2)).Perm(1 << levels) {
		patterns = append(patterns, strings.NewReplacer("0", "/+", "1", "/a").Replace(fmt.Sprintf("%0*b", levels, i))[1:])
	}
	return patterns, strings.Repeat("/a", levels)[1:]
}

func TestMeaning(t *testing.T) {
	deep := strings.Repeat("d/", 63)
	patterns := []string{0: "a/+", "a/#", "$SYS/#", "+/load", "#", "a/+", "/+", "$share/g/a", "$x/+", deep + "+", deep + "#"}
	m := build(t, patterns...)
	for topic, want := range map[string][]int{
		"a": {1, 4}, "a/": {0, 1, 4, 5}, "a/load": {0, 1, 3, 4, 5}, "A/b": {4}, "/": {4, 6}, "a/$b": {0, 1, 4, 5},
		"$SYS": {2}, "$SYS/load": {2}, "$SYSTEM/load": nil, "$x/load": {8}, "$": nil, "$share/g/a": {7},
		deep + "d": {4, 9, 10}, deep + "d/d": {4, 10}, strings.Repeat("/", 65535): {4},

		"": nil, "#": nil, "a/+": nil, "a/b#": nil, "a/\x00": nil, "a/\xff": nil, strings.Repeat("a", 65536): nil,
	} {
		expect(t, m, topic, want)
		assert.Equal(t, want, naive(patterns, topic), "the naive matcher on %.80q", topic)
	}
}

func TestNoEntries(t *testing.T) {
	for _, m := range []*trie.Matcher[int]{build(t), {}} {
		expect(t, m, "a", nil)
		expect(t, m, "$a", nil)
	}
}

func TestAgainstTheNaiveMatcher(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	words := []string{"", "a", "b", "$", "$SYS", "é", "a-level-of-20-bytes-", strings.Repeat("long", 20)}
	var none, few, many int
	for range 200 {
		depth, variety, wild := 1+random.IntN(7), 2+random.IntN(len(words)-1), random.Float64()*0.6
		draw := func(wild float64) string {
			levels := make([]string, depth+random.IntN(2))
			for i := range levels {
				if levels[i] = words[random.IntN(variety)]; random.Float64() < wild {
					levels[i] = "+"
				}
			}
			if random.Float64() < wild || len(levels) == 1 && levels[0] == "" {
				levels[len(levels)-1] = "#"
			}
			return strings.Join(levels, "/")
		}
		patterns := make([]string, 1+random.IntN(400))
		for i := range patterns {
			patterns[i] = draw(wild)
		}
		m := build(t, patterns...)
		for range 10 {
			topic := draw(0.01)
			want := naive(patterns, topic)
			expect(t, m, topic, want)
			switch {
			case want == nil:
				none++
			case len(want) < 32:
				few++
			default:
				many++
			}
		}
	}
	assert.Greater(t, min(none, few, many), 100, "topics with no match, under a page of them and more: %d, %d, %d", none, few, many)
}

func TestMatchesOnEitherSideOfAPage(t *testing.T) {
	distinct, topic := mixes(13)
	repeated := slices.Repeat([]string{"#", "a/#", "b/#", "a/#"}, 3000)
	for _, patterns := range [][]string{distinct, repeated} {
		all := naive(patterns, topic)
		for _, n := range []int{31, 32, 33, 32 + 4095, 32 + 4096, 32 + 4097, len(all)} {
			expect(t, build(t, patterns[:all[n-1]+1]...), topic, all[:n])
		}
	}
}

func TestAllStopsWhenToldAndRunsAgain(t *testing.T) {
	all := build(t, slices.Repeat([]string{"#"}, 100)...).All("a")
	for _, last := range []int{0, 31, 32, 99} {
		calls := 0
		all(func(i int) bool { calls++; return i != last })
		assert.Equal(t, last+1, calls)
	}
}

func TestEntriesAreNotKept(t *testing.T) {
	entries := []trie.Entry[int]{{Pattern: "a", Value: 7}}
	m, err := trie.New(entries)
	require.NoError(t, err)
	entries[0] = trie.Entry[int]{Pattern: "b", Value: 8}
	expect(t, m, "a", []int{7})
}

func TestBadPatterns(t *testing.T) {
	for pattern, reason := range map[string]string{
		"": "empty", "a+": "whole of a level", "+a/b": "whole of a level", "a#": "whole of the last", "#/a": "whole of the last",
		"a/\x00": "NUL", "a/\xff": "UTF-8", strings.Repeat("a", 65536): "longer than 65535 bytes",
		strings.Repeat("a/", 64) + "#": "more than 64 levels",
	} {
		m, err := trie.New(numbered([]string{"a", "b", pattern, "+also bad"}))
		assert.Nil(t, m)
		var bad *trie.PatternError
		require.ErrorAs(t, err, &bad)
		assert.Equal(t, trie.PatternError{Index: 2, Pattern: pattern, Reason: bad.Reason}, *bad)
		assert.ErrorContains(t, err, reason)
		assert.Less(t, len(err.Error()), 250)
	}
}

func TestLimits(t *testing.T) {
	long := strings.Repeat("a", 65533) + "/+"
	expect(t, build(t, long), long[:65534]+"b", []int{0})

	for _, tc := range []struct {
		pattern, reason string
		fit             int
	}{
		{"a", "more than 2000000 entries", 2_000_000},
		{long, "more than 512 MiB", 512 << 20 / (65535 + 96 + 48)},
	} {
		_, err := trie.New(slices.Repeat([]trie.Entry[struct{}]{{Pattern: tc.pattern}}, tc.fit+1))
		assert.ErrorContains(t, err, fmt.Sprintf("entry %d,", tc.fit))
		assert.ErrorContains(t, err, tc.reason)
	}
}

func TestNoAllocation(t *testing.T) {
	patterns, crowded := mixes(13)
	m := build(t, append(patterns, "b/#", "$SYS/#")...)
	found, fromSocket := 0, []byte("b/c")
	allocs := testing.AllocsPerRun(1, func() {
		found = 0
		// A short conversion stays on the stack only if the topic does not escape.
		for _, topic := range [...]string{crowded, string(fromSocket), "$SYS/é", "c", "b/+"} {
			if _, ok := m.Best(topic); ok {
				found++
			}
			for range m.All(topic) {
				found++
			}
		}
	})
	assert.Zero(t, allocs)
	assert.Equal(t, 3+len(patterns)+2, found)
}

func TestConcurrentUse(t *testing.T) {
	patterns, topic := mixes(7)
	m, want := build(t, patterns...), naive(patterns, topic)
	var wg sync.WaitGroup
	for range 4 {
		wg.Add(1)
		go func() {
			defer wg.Done()
			for range 20 {
				assert.Equal(t, want, slices.Collect(m.All(topic)))
			}
		}()
	}
	wg.Wait()
}

// FuzzMatcher takes a pattern from each line.
func FuzzMatcher(f *testing.F) {
	mixture, topic := mixes(6)
	f.Add(strings.Join(mixture, "\n"), topic)
	f.Add("a/+\na/#\n#\na/+\n/+", "a/")
	f.Add("#\n+/é\n$SYS/#\n$SYS/+", "$SYS/é")
	f.Add("a/#/b\n\n#", "a/+")
	f.Fuzz(func(t *testing.T, lines, topic string) {
		patterns := strings.Split(lines, "\n")
		invalid := func(p string) bool { return !validPattern(p) }
		if first := slices.IndexFunc(patterns, invalid); first >= 0 {
			_, err := trie.New(numbered(patterns))
			var bad *trie.PatternError
			require.ErrorAs(t, err, &bad)
			require.Equal(t, first, bad.Index)
			patterns = slices.DeleteFunc(patterns, invalid)
		}
		m := build(t, patterns...)
		expect(t, m, topic, naive(patterns, topic))
		// A topic made from a pattern gets to the far end of the trie.
		for _, p := range patterns[:min(len(patterns), 8)] {
			near := strings.NewReplacer("+", "a", "#", topic).Replace(p)
			expect(t, m, near, naive(patterns, near))
		}
	})
}
