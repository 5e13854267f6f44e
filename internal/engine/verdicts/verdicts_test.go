package verdicts

import (
	"fmt"
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"unicode/utf8"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/engine/hash"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/limit"
)

// onEach runs a test on a cache's own slot, and on its table.
func onEach(t *testing.T, test func(t *testing.T, newCache func() *Cache)) {
	t.Helper()
	for name, l := range map[string]label{"near": 0, "table": seeTable} {
		t.Run(name, func(t *testing.T) {
			test(t, func() *Cache {
				c := new(Cache)
				c.Init(new(Slot))
				c.near.write(entry{label: l})
				if l == seeTable {
					c.table.score.Store(math.MaxInt32)
				}
				return c
			})
		})
	}
}

func has(c *Cache, v Version, q Question, name string) bool {
	_, result := c.Find(v, q, name)
	return result == Present
}

func TestTableFitsItsSizeClass(t *testing.T) {
	assert.EqualValues(t, 64, unsafe.Sizeof(Slot{}))
	assert.LessOrEqual(t, unsafe.Sizeof(table{}), uintptr(2048))
}

// With no hash to help, only the comparison tells topics apart.
func TestAHitComparesEveryByte(t *testing.T) {
	onEach(t, func(t *testing.T, newCache func() *Cache) {
		t.Helper()
		defer hash.Weaken(0)()
		for size := minKey; size <= maxKey; size++ {
			c, name := newCache(), strings.Repeat("a", size)
			c.Keep(1, 0, name, size, 7)
			r, result := c.Find(1, 0, name)
			require.Equal(t, Present, result)
			require.Equal(t, rank.Rank(7), r)
			for i := range size {
				require.False(t, has(c, 1, 0, name[:i]+"b"+name[i+1:]), "byte %d of %d", i, size)
			}
			require.False(t, has(c, 1, 0, name+"a") || has(c, 1, 0, name[1:]) || has(c, 2, 0, name))
			c.Keep(1, 1, strings.Repeat("b", size), size, 9)
			require.False(t, has(c, 1, 1, name))
		}
	})
}

func TestFirstBytesStandOnlyForValidTopicsThatGoOn(t *testing.T) {
	onEach(t, func(t *testing.T, newCache func() *Cache) {
		t.Helper()
		for _, kept := range []string{"plant/1/x", "plant/é/é", "plant/1é", "plants/dev-7/data/x"} {
			for first := minKey; first < len(kept); first++ {
				c := newCache()
				c.Keep(1, 0, kept, first, 7)
				assert.False(t, has(c, 1, 0, kept[:first]))
				for _, odd := range []string{"x", "/", "+", "#", "\x00", "é", "\xa9", "\xc3", "\xff"} {
					for before := range 40 {
						for _, after := range []int{0, 1, 7, 8, 15, 16, limit.TopicBytes} {
							name := kept[:first] + strings.Repeat("x", before) + odd + strings.Repeat("x", after)
							if found := has(c, 1, 0, name); found || kept[first-1] < utf8.RuneSelf {
								require.Equal(t, topic.IsName(name), found, "%.80q after %q", name, kept[:first])
							}
						}
					}
				}
			}
		}
	})
}

func TestTableIsUsedOnlyWhileItHits(t *testing.T) {
	defer KeepAll()()
	c := new(Cache)
	c.Init(new(Slot))
	hits := func(n, kinds int) (hits int) {
		for i := range n {
			name := fmt.Sprintf("topic/%d/of/%d", i%kinds, kinds)
			if has(c, 1, 0, name) {
				hits++
			} else {
				c.Keep(1, 0, name, len(name), 7)
			}
		}
		return hits
	}
	usesTable := func() bool { return label(c.near.label.Load()) == seeTable }
	assert.Equal(t, 99, hits(100, 1))
	assert.False(t, usesTable())
	assert.Greater(t, hits(100, 2), 80)
	assert.True(t, usesTable())
	assert.Zero(t, hits(2*onTrust, 10_000))
	assert.False(t, usesTable())
}

func TestConnection(t *testing.T) {
	c := new(Cache)
	for _, want := range []rank.Rank{0, 1, rank.New(rank.First(rank.Layers)-1, rank.Allow), rank.None} {
		c.KeepConnection(5, want)
		r, ok := c.FindConnection(5)
		assert.True(t, ok)
		assert.Equal(t, want, r)
		_, ok = c.FindConnection(5 + 1<<(64-rankBits))
		assert.False(t, ok)
	}
}

// Three topics take turns in one slot. While one overwrites another, a slot holds the
// start of the new key with the end of the old, and then the new key with the old rank. Every word is
// atomic, so the race detector has nothing to say about a reader who believes that.
func TestAReaderNeverTakesPartsOfTwoWrites(t *testing.T) {
	half := func(i int) string { return strings.Repeat("abc"[i:i+1], maxKey/2) }
	c := new(Cache)
	c.Init(new(Slot))
	var done atomic.Bool
	var writers sync.WaitGroup
	defer writers.Wait()
	defer done.Store(true)
	for range 2 {
		writers.Add(1)
		go func() {
			defer writers.Done()
			names := [...]string{half(0) + half(0), half(1) + half(1), half(2) + half(2)}
			for i := 0; !done.Load(); i = (i + 1) % len(names) {
				c.near.write(newEntry(1, 0, names[i], maxKey, rank.Rank(i)))
			}
		}()
	}
	whole, spliced := half(1)+half(1), half(1)+half(0)
	for hits := 0; hits < 100_000; {
		if has(c, 1, 0, spliced) {
			t.Fatal("two keys have made a third")
		}
		if r, result := c.Find(1, 0, whole); result == Present {
			if hits++; r != 1 {
				t.Fatalf("a key has the rank %d of another", r)
			}
		}
	}
}
