package radix

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSortIsStable(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, n := range []int{0, 1, 2, 32, 33, 5000} {
		for _, mask := range []uint64{0, 3, 0xff00_0000_0100, 0x0101_0101, ^uint64(0)} {
			items := make([]Item, n)
			for i := range items {
				items[i] = Item{random.Uint64() & mask, uint32(i)}
			}
			want := slices.Clone(items)
			slices.SortStableFunc(want, func(a, b Item) int { return cmp.Compare(a.Key, b.Key) })
			Sort(items)
			require.Equal(t, want, items)
		}
	}
}

func TestOrderAgreesWithComparison(t *testing.T) {
	var plain Alphabet
	for b := range plain {
		plain[b] = uint8(b)
	}
	random := rand.New(rand.NewPCG(1, 2))
	texts := []string{""}
	for range 5000 {
		stem := texts[random.IntN(len(texts))]
		texts = append(texts, stem+[]string{"", "a", "b", "é", "12345678"}[random.IntN(5)])
	}
	var got, want []uint32
	for i, it := range Order(len(texts), func(i uint32) string { return texts[i] }, &plain) {
		got, want = append(got, it.Index), append(want, uint32(i))
	}
	slices.SortStableFunc(want, func(a, b uint32) int { return cmp.Compare(texts[a], texts[b]) })
	require.Equal(t, want, got)
}
