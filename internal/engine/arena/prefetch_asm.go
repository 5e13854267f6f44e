//go:build (amd64 || arm64) && !purego

package arena

import "unsafe"

// prefetch asks for the first and the last of n bytes and two between, which is all of
// them if they fill four cache lines or lie in three. It reads nothing, and cannot fault.
//
//go:noescape
func prefetch(p unsafe.Pointer, n uintptr)
