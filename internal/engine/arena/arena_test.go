package arena

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestFits(t *testing.T) {
	assert.True(t, Fits[Bucket]())
	assert.Equal(t, Ref(bucketSize), Size[Bucket]())
	assert.False(t, Fits[struct{ _ *int }](), "a pointer")
	assert.False(t, Fits[[9]uint32](), "too long")
	assert.False(t, Fits[[3]uint8](), "not whole words")
}

func TestRecordsSurviveGrowth(t *testing.T) {
	b := NewBuilder(0)
	var refs []Ref
	for i := range uint32(1000) {
		refs = append(refs, Add(b, i))
		b.AddText("hello")
	}
	a := b.Finish()
	for i, r := range refs {
		require.Equal(t, uint32(i), *At[uint32](a, r))
		require.Equal(t, "hello", a.Text(r+Size[uint32](), 5))
	}
	if checked {
		assert.Panics(t, func() { At[uint32](a, Ref(a.Len())) })
		assert.Panics(t, func() { Slice[uint32](a, refs[0], a.Len()) })
	}
}

func TestTableFindsEveryRecord(t *testing.T) {
	for name, hash := range map[string]func(uint32) uint32{
		"spread":       func(i uint32) uint32 { return i * 0x9e3779b9 },
		"all the same": func(uint32) uint32 { return ^uint32(0) }, // spills past the last bucket
	} {
		for _, n := range []uint32{1, slots, slots + 1, 300} {
			b := NewBuilder(0)
			table := b.AddTable(int(n), RefSize, 0)
			for i := range n {
				b.Insert(table, hash(i), Ref(i+1))
			}
			a := b.Finish()
			for i := range n {
				var found []Ref
				for at, more := table.Home(hash(i)), true; more; at = table.Next(at) {
					bucket := table.Bucket(a, at)
					for s := bucket.Matches(hash(i)); s != 0; s = s.Rest() {
						found = append(found, *At[Ref](a, table.Slot(at, s, RefSize)))
					}
					more = bucket.Spilled()
				}
				require.Contains(t, found, Ref(i+1), name)
				require.NotContains(t, found, Ref(0), "%s: an empty slot matched", name)
			}
		}
	}
}

func TestMostRecordsAreInTheirLikelySlots(t *testing.T) {
	const n, slotSize = 10_000, 12
	b, random := NewBuilder(0), rand.New(rand.NewPCG(1, 2))
	table, claimed, likely := b.AddTable(n, slotSize, 0), map[Ref]bool{}, 0
	for range n {
		hash := random.Uint32()
		slot := b.Claim(table, hash, slotSize)
		if claimed[slot] = true; slot == table.Likely(hash, slotSize) {
			likely++
		}
	}
	assert.Len(t, claimed, n)
	assert.InDelta(t, 2.0/3, float64(likely)/n, 0.05)
}
