package arena

import "unsafe"

// Prefetch starts to bring the n bytes from p on into the cache, which need not be p's own. Unlike a
// load, it does not hold up the instructions after it. Where there is no way to ask for that, it does nothing.
func Prefetch[T comparable](p *T, n uintptr) { prefetch(unsafe.Pointer(p), n) }

// Prefetch is like the function [Prefetch], for the n bytes at r.
func (a Arena) Prefetch(r, n Ref) { prefetch(inside(a.data, int(r), int(n)), uintptr(n)) }
