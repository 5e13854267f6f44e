package arena

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestHintGivesTheTruePointerWhateverItsGuess(t *testing.T) {
	var h Hint[int]
	first, second := new(int), new(int)
	for _, guess := range []*int{nil, first, second} {
		h.Expect(guess)
		assert.Same(t, first, h.Confirm(first))
		assert.Same(t, second, h.Confirm(second))
		assert.Nil(t, h.Confirm(nil))
	}
}
