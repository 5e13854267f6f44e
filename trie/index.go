package trie

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/engine/trie"
	"github.com/topicacl/topicacl/internal/limit"
)

// An index is a Matcher without its values: it finds the numbers of entries. A pattern's
// list is a count and then that many numbers, in order.
type index struct {
	mem   arena.Arena
	tries [2]trie.Trie // by space
}

// space keeps apart the texts that start with "$", which is all of MQTT's rule about them.
func space(text string) int {
	if text[0] == '$' {
		return 1
	}
	return 0
}

// rankOf returns the rank of an entry. There are no verdicts here, so either would do.
func rankOf(entry uint32) rank.Rank { return rank.New(int(entry), rank.Deny) }

func newIndex(n int, pattern func(entry uint32) string) (x index, err error) {
	// Generous figures for what the trie lays out, which keep its offsets within 31 bits.
	const perEntry, perPlus = 96, 48
	var members [len(x.tries)][]uint32
	size := 0
	for i := range n {
		p := pattern(uint32(i))
		reason := fault(p)
		switch size += len(p) + perEntry + perPlus*strings.Count(p, "+"); {
		case reason != "":
		case i == limit.Rules:
			reason = fmt.Sprintf("there are more than %d entries", limit.Rules)
		case size > limit.PolicyBytes:
			reason = fmt.Sprintf("the entries up to this one could take more than %d MiB", limit.PolicyBytes>>20)
		default:
			members[space(p)] = append(members[space(p)], uint32(i))
			continue
		}
		return index{}, &PatternError{Index: i, Pattern: p, Reason: reason}
	}

	mem := arena.NewBuilder(size)
	for s, entries := range members {
		write := func(candidates []uint32) (arena.Ref, rank.Pair) {
			list := arena.Add(mem, uint32(len(candidates)))
			for _, c := range candidates {
				arena.Add(mem, entries[c])
			}
			return list, rank.Pair{rankOf(entries[candidates[0]]), rank.None}
		}
		x.tries[s] = trie.Build(mem, len(entries), func(c uint32) string { return pattern(entries[c]) }, write)
	}
	x.mem = mem.Finish()
	return x, nil
}

// fault returns what is wrong with a pattern, or "".
func fault(pattern string) string {
	switch levels := (topic.Levels{Text: pattern}); {
	case strings.Count(pattern, "/") >= limit.Levels:
		return fmt.Sprintf("it has more than %d levels", limit.Levels)
	case levels.SplitFilter():
		return ""
	case pattern == "":
		return `it is empty; "#" matches every topic that does not start with "$"`
	case len(pattern) > limit.TopicBytes:
		return fmt.Sprintf("it is longer than %d bytes", limit.TopicBytes)
	case !utf8.ValidString(pattern) || strings.Contains(pattern, "\x00"):
		return "it must be UTF-8 with no NUL"
	}
	return `"+" must be the whole of a level, and "#" the whole of the last`
}

func (x *index) entries(list arena.Ref) []uint32 {
	return arena.Slice[uint32](x.mem, list+arena.Size[uint32](), int(*arena.At[uint32](x.mem, list)))
}

// walk returns the best rank that judge gives to the lists that match a valid topic.
func (x *index) walk(levels *topic.Levels, judge func(list arena.Ref, best rank.Rank) rank.Rank) rank.Rank {
	var w trie.Walk // a composite literal would be built aside and copied
	w.Mem, w.Levels, w.Judge, w.Best = x.mem, levels, judge, rank.None
	x.tries[space(levels.Text)].Lookup(&w)
	return w.Best
}

func (x *index) best(name string) (entry int, ok bool) {
	var levels topic.Levels
	if levels.Text = name; !levels.SplitName() {
		return 0, false
	}
	best := x.walk(&levels, func(list arena.Ref, best rank.Rank) rank.Rank { return min(best, rankOf(x.entries(list)[0])) })
	return best.Place(), best != rank.None
}

// The walk meets matches out of order, and there is nowhere to keep them all. So they
// are found a page at a time. Nearly every topic needs only a page that is quick to clear.
const firstPage, laterPage = 32, 4096

func (x *index) all(name string, yield func(entry uint32) bool) {
	var levels topic.Levels
	if levels.Text = name; !levels.SplitName() {
		return
	}
	var page [firstPage]uint32
	if x.yieldPage(&levels, 0, page[:], yield) {
		x.yieldRest(&levels, page[firstPage-1]+1, yield)
	}
}

// yieldRest is not inlined, so that its page grows only the stacks that need it.
//
//go:noinline
func (x *index) yieldRest(levels *topic.Levels, from uint32, yield func(uint32) bool) {
	var page [laterPage]uint32
	for x.yieldPage(levels, from, page[:], yield) {
		from = page[laterPage-1] + 1
	}
}

// yieldPage fills page with the first entries, from that number on, that match. It yields
// them, and reports whether to go on: the page was full, and yield wants more.
func (x *index) yieldPage(levels *topic.Levels, from uint32, page []uint32, yield func(uint32) bool) bool {
	n := 0
	x.walk(levels, func(list arena.Ref, best rank.Rank) rank.Rank {
		entries := x.entries(list)
		if entries[0] < from {
			skip, _ := slices.BinarySearch(entries, from)
			entries = entries[skip:]
		}
		for _, entry := range entries {
			if rankOf(entry) >= best {
				break
			}
			at, _ := slices.BinarySearch(page[:n], entry)
			n = min(n+1, len(page))
			copy(page[at+1:n], page[at:])
			page[at] = entry
			if n == len(page) { // only what beats its last entry still matters
				best = rankOf(page[n-1])
			}
		}
		return best
	})
	for _, entry := range page[:n] {
		if !yield(entry) {
			return false
		}
	}
	return n == len(page)
}
