package guard

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"slices"
	"sort"
	"sync/atomic"

	"github.com/topicacl/topicacl/internal/engine/arena"
)

// A keyed is a name with its key.
type keyed struct {
	key  key
	name string
}

// traits is a set of tags and groups. Which it has never changes.
type traits struct {
	// filter has the bit set that the top byte of each key selects, so one bit
	// test answers for most of the names that are absent.
	filter [4]uint64
	below  [4]uint8 // the bits set in the earlier words of filter

	// data is one block, so that confirming a name is one trip to memory. It has a
	// word for each name in key order, holding the key and where the name starts,
	// and then the names. Each has its length before it, and fills its arena.Room.
	count uint32
	data  string

	// common remembers, for a [Summary], which of the common traits of one code are in the set:
	// a bit for each, and above those the code's serial number.
	common atomic.Uint64
}

// The common traits of a code are the first maxCommon tags and groups that it tests.
const maxCommon = 24

const wordSize, lenSize = 8, 4

// smallSet is the size up to which [traits.near] beats a search.
const smallSet = 32

// init fills a zero set with tags and groups, which it copies: into room, if they fit there.
func (t *traits) init(tags, groups []string, room []byte) {
	all, size := make([]keyed, 0, len(tags)+len(groups)), 0
	add := func(space Op, names []string) {
		for _, name := range names {
			k := keyOf(space, name)
			t.filter[k.word()] |= k.bit()
			all, size = append(all, keyed{k, name}), size+wordSize+lenSize+int(arena.Room(len(name)))
		}
	}
	add(HasTag, tags)
	add(InGroup, groups)
	if len(all) == 0 {
		return
	}
	slices.SortFunc(all, func(a, b keyed) int { return cmp.Compare(a.key, b.key) })
	for i := 1; i < len(t.below); i++ {
		t.below[i] = t.below[i-1] + uint8(bits.OnesCount64(t.filter[i-1]))
	}

	data, at := slices.Grow(room[:0], size)[:size], wordSize*len(all)
	for i, tr := range all {
		binary.LittleEndian.PutUint64(data[wordSize*i:], uint64(at)<<32|uint64(tr.key))
		binary.LittleEndian.PutUint32(data[at:], uint32(len(tr.name)))
		copy(data[at+lenSize:], tr.name)
		at += lenSize + int(arena.Room(len(tr.name)))
	}
	t.count, t.data = uint32(len(all)), arena.String(data)
}

func (k key) space() Op   { return Op(k & 3) }
func (k key) word() int   { return int(k >> 30) }
func (k key) bit() uint64 { return 1 << (k >> 24 & 63) }

func (t *traits) len() int        { return int(t.count) }
func (t *traits) key(i int) key   { return key(arena.Word(t.data, wordSize*i)) }
func (t *traits) start(i int) int { return int(arena.Word(t.data, wordSize*i) >> 32) }

// group returns name i if it is a group, and otherwise "".
func (t *traits) group(i int) string {
	if t.key(i).space() != InGroup {
		return ""
	}
	return t.name(i)
}

func (t *traits) name(i int) string {
	return t.data[t.start(i)+lenSize:][:uint32(arena.Word(t.data, t.start(i)))]
}

func (t *traits) mayHave(k key) bool { return t.filter[k.word()]&k.bit() != 0 }

// has reports whether the set has the name of the test at a ref.
func (t *traits) has(mem arena.Arena, at arena.Ref) bool {
	k, size := arena.At[test](mem, at).key, int(arena.At[test](mem, at).textLen)
	i := t.near(k)
	if t.len() > smallSet {
		i = t.search(k)
	}
	for ; i < t.len() && t.key(i) <= k; i++ {
		if start := t.start(i); t.key(i) == k && uint32(arena.Word(t.data, start)) == uint32(size) &&
			mem.Holds(at+testSize, t.data[start+lenSize:], int(arena.Room(size))) {
			return true
		}
	}
	return false
}

// hasGroup reports whether a level of a topic is a group in the set.
func (t *traits) hasGroup(level string) bool {
	if level == "" || len(level) > len(t.data) { // which spares a long level its hash
		return false
	}
	k := keyOf(InGroup, level)
	return t.mayHave(k) && t.contains(keyed{k, level})
}

func (t *traits) contains(tr keyed) bool {
	i := t.near(tr.key)
	if t.len() > smallSet {
		i = t.search(tr.key)
	}
	for ; i < t.len() && t.key(i) <= tr.key; i++ {
		if t.key(i) == tr.key && t.name(i) == tr.name {
			return true
		}
	}
	return false
}

// learn brings t.common up to date with c, and returns it.
func (t *traits) learn(c *Code) uint64 {
	known := c.serial << maxCommon
	for i, tr := range c.common {
		if t.mayHave(tr.key) && t.contains(tr) {
			known |= 1 << i
		}
	}
	t.common.Store(known)
	return known
}

// near returns a place that is not after that of a key. Each lower bit of the filter stands for
// a lower key, and in a small set seldom for more.
func (t *traits) near(k key) int {
	return int(t.below[k.word()]) + bits.OnesCount64(t.filter[k.word()]&(k.bit()-1))
}

func (t *traits) search(k key) int {
	return sort.Search(t.len(), func(i int) bool { return t.key(i) >= k })
}
