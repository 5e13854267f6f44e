//go:build (amd64 || arm64) && !purego

package arena

import "unsafe"

// prefetch asks for the first, the middle and the last of n bytes, which is all of
// them if they lie in three cache lines. It reads nothing, and cannot fault.
//
//go:noescape
func prefetch(p unsafe.Pointer, n uintptr)
