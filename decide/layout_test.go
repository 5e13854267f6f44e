package decide

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
)

// Go starts an object of this size on a cache line, and arena.Prefetch covers it.
func TestClientFillsThreeCacheLines(t *testing.T) {
	if unsafe.Sizeof(uintptr(0)) < 8 {
		t.Skip("the layout is for 64-bit targets")
	}
	assert.EqualValues(t, 3*64, unsafe.Sizeof(Client{}))
	assert.EqualValues(t, clientBytes, unsafe.Sizeof(clientWithSlot{}))
}
