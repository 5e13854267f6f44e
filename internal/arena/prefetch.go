package arena

import "unsafe"

// Prefetch starts to bring the first two cache lines of *p into the cache, and does
// not wait for them, as a load would. It never faults.
func Prefetch[T comparable](p *T) { prefetch(unsafe.Pointer(p)) }
