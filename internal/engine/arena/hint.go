package arena

import (
	"sync/atomic"
	"unsafe"
)

// A Hint is a guess at a pointer that is slow to load. It is only an address, so it keeps
// nothing alive, and it is never followed unless the true pointer equals it.
type Hint[T any] struct{ address atomic.Uintptr }

// Expect makes p the guess.
func (h *Hint[T]) Expect(p *T) {
	if address := uintptr(unsafe.Pointer(p)); h.address.Load() != address {
		h.address.Store(address)
	}
}

// Confirm returns p. If that is the guess, then only a branch waits for p to arrive from
// memory, and the processor runs on past it with the guess.
func (h *Hint[T]) Confirm(p *T) *T {
	if address := h.address.Load(); address == uintptr(unsafe.Pointer(p)) {
		return *(**T)(unsafe.Pointer(&address))
	}
	return p
}
