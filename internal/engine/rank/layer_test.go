package rank

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/topicacl/topicacl/internal/limit"
)

func TestALayerHoldsTheLargestPolicy(t *testing.T) {
	last := New(First(1)+2*limit.Rules, Allow)
	assert.Equal(t, 1, last.Layer())
	assert.Equal(t, 2*limit.Rules, last.Offset())
}

func TestADraftLeavesItsOriginal(t *testing.T) {
	var none *Set
	low, far, high := New(5, Deny), New(First(1)-1, Allow), New(First(Layers)-1, Deny)
	first := none.Draft()
	for _, r := range []Rank{low, high, None} {
		first.Add(r)
	}
	second := first.Draft()
	second.Add(far)
	second.Add(low + 2)
	second.Clear(1)

	has := func(s *Set) [5]bool {
		return [...]bool{s.Has(low), s.Has(low + 2), s.Has(far), s.Has(high), s.Has(None)}
	}
	assert.Equal(t, [5]bool{}, has(none))
	assert.Equal(t, [5]bool{0: true, 3: true}, has(first.Set))
	assert.Equal(t, [5]bool{true, true, true}, has(second.Set))
}
