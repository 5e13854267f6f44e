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
	"github.com/topicacl/topicacl/internal/limit"
)

// nearMisses returns a topic, and those that differ from it by one byte at any place.
func nearMisses(name string) []string {
	names := []string{name, name + "/", name + "x", "x" + name}
	for i := range len(name) {
		// The last keeps a level's class.
		for _, b := range []string{"", "/", "x", "x" + name[i:i+1], "/" + name[i:i+1], string(name[i] ^ 64)} {
			names = append(names, name[:i]+b+name[i+1:])
		}
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == "" || strings.ContainsAny(name, "+#\x00") })
}

func TestGridComparesEveryByte(t *testing.T) {
	const letters = "abcdefghijlmnopqrstuvwxyzABCDEFGHIJKLMN"
	for size := range len(letters) {
		word := letters[:size]
		for _, shape := range []string{"%s/#", "%s/+", "+/%s", "+/%s/#", "a/+/%s/+/bb", "%s/%[1]s/+/%[1]s", "+/+/+/+/+/+/+/%s/z"} {
			pattern := fmt.Sprintf(shape, word)
			f := build(pattern, "other", "other/+/level", "+/+/other", "+/+/+/+/other/#")
			require.NotZero(t, f.grid)
			for _, wild := range []string{"", "w", "a-wildcard"} {
				for _, name := range nearMisses(strings.NewReplacer("+", wild, "#", "rest/more").Replace(pattern)) {
					require.Equal(t, f.withoutGrid().matching(t, name), f.matching(t, name), "%q in %q", name, pattern)
				}
			}
		}
	}
}

func TestGridAgainstPlainMatching(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	words := []string{"", "a", "b", "set", "get", "status", "12345678", "line-1", "line-2", "x-same-ending", "y-same-ending"}
	// Sizes about the ends of words.
	for _, n := range []int{10, 20, 63, 64, 65, 128, 300, 64 * maxWords, 64*maxWords + 1} {
		var patterns []string
		for len(patterns) < n {
			levels := make([]string, 1+random.IntN(9))
			for i := range levels {
				if levels[i] = words[random.IntN(len(words))]; random.IntN(4) == 0 {
					levels[i] = "+"
				}
			}
			p := strings.Join(levels, "/") + []string{"", "/#"}[random.IntN(2)]
			if p != "" && !slices.Contains(patterns, p) {
				patterns = append(patterns, p)
			}
		}
		f := build(patterns...)
		require.Equal(t, n <= 64*maxWords, f.grid != 0, "%d patterns", n)
		for _, p := range patterns {
			name := strings.NewReplacer("+", words[1+random.IntN(len(words)-1)], "/#", strings.Repeat("/more", random.IntN(3))).Replace(p)
			if name == "" {
				continue
			}
			require.Positive(t, f.check(t, name, p))
			first := f.lookup(t, name, func(list arena.Ref, best rank.Rank) rank.Rank { return min(best, rank.New(f.index(list), rank.Deny)) })
			require.Equal(t, f.matching(t, name)[0], first.Best.Place(), name)
		}
	}
}

func TestGridAtTheLimitsOfATopic(t *testing.T) {
	deepest := strings.Repeat("+/", limit.Levels-1)
	f := build(deepest+"z", deepest+"#", strings.Repeat("a/", limit.Levels-1)+"z", "+/end", "a/#")
	require.NotZero(t, f.grid)
	for levels := limit.Levels - 2; levels <= limit.Levels+2; levels++ {
		f.check(t, strings.Repeat("a/", levels-1)+"z", "#")
	}
	for _, size := range []int{maxGridText, maxGridText + 1, limit.TopicBytes} {
		assert.Equal(t, 1, f.check(t, strings.Repeat("x", size-len("/end"))+"/end", "#"))
	}
}

func TestGridIsBuiltOnlyWhereItPays(t *testing.T) {
	patterns := []string{"+/a", "a/+/b", "a/b"}
	assert.Zero(t, build(patterns...).grid, "too few shapes")
	assert.NotZero(t, build(append(patterns, "pump-00-inlet/#")...).grid)
	for i := range 20 {
		patterns = append(patterns, fmt.Sprintf("pump-%02d-inlet/#", i))
	}
	assert.Zero(t, build(patterns...).grid, "too many alike")
}
