package arena

import (
	"syscall"
	"unsafe"
)

const hugePage = 2 << 20

// allocate returns a zero block of at least size bytes.
//
// A large one is made of whole huge pages. Lookups land all over it, and with small
// pages most of them would wait for the page table as well as for the data.
func allocate(size int) []byte {
	if size < 2*hugePage {
		return make([]byte, size)
	}
	size = (size + hugePage - 1) &^ (hugePage - 1)
	block := make([]byte, size+hugePage)
	block = block[-uintptr(unsafe.Pointer(&block[0]))%hugePage:][:size]

	// Both are only hints. The first covers fresh memory, and the second, from
	// Linux 6.1 on, what the heap has used before.
	const collapse = 25
	_ = syscall.Madvise(block, syscall.MADV_HUGEPAGE)
	_ = syscall.Madvise(block, collapse)
	return block
}
