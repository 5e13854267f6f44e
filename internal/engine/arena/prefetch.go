package arena

import "unsafe"

// Prefetch starts to bring *p into the cache. Unlike a load, it does not hold up the
// instructions after it. Where there is no way to ask for that, it does nothing.
func Prefetch[T comparable](p *T) { prefetch(unsafe.Pointer(p), unsafe.Sizeof(*p)) }

// Prefetch is like the function [Prefetch], for the n bytes at r.
func (a Arena) Prefetch(r, n Ref) { prefetch(inside(a.data, int(r), int(n)), uintptr(n)) }
