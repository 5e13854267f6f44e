package hash

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// Three tries make a chance collision, which the random seeds allow, a 1 in 2^96 event.
func TestEveryByteCounts(t *testing.T) {
	for size := 1; size <= 70; size++ {
		text := strings.Repeat("a", size)
		for at := range size {
			same := func(b string) bool { return String(text) == String(text[:at]+b+text[at+1:]) }
			assert.False(t, same("b") && same("c") && same("d"), "byte %d of %d", at, size)
		}
	}
}

func TestSerialNumbersSpread(t *testing.T) {
	const n, mean = 1 << 16, 1 << 8
	for _, format := range []string{"%d", "dev-%07d", "plant/line-%d/a-rather-long-tail"} {
		var top, low [n / mean]int
		for i := range n {
			h := String(fmt.Sprintf(format, i))
			top[h>>24]++
			low[uint8(h>>2)]++
		}
		for i := range top {
			assert.InDelta(t, mean, top[i], mean*3/4, format)
			assert.InDelta(t, mean, low[i], mean*3/4, format)
		}
	}
}

func TestWeaken(t *testing.T) {
	before := String("a")
	restore := Weaken(0)
	assert.Equal(t, String("a"), String("b"))
	restore()
	assert.Equal(t, before, String("a"))
}
