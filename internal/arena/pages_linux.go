package arena

import (
	"syscall"
	"unsafe"
)

// adviseHugePages asks the kernel to back the whole 2 MiB pages inside block
// with huge pages. Lookups in a large policy land all over it, and with small
// pages most of them would wait for the page table as well as for the data.
func adviseHugePages(block []byte) {
	const page = 2 << 20
	if len(block) < 2*page {
		return
	}
	block = block[-uintptr(unsafe.Pointer(&block[0]))%page:]
	_ = syscall.Madvise(block[:len(block)&^(page-1)], syscall.MADV_HUGEPAGE) // only a hint
}
