//go:build !(amd64 || arm64) || purego

package arena

import "unsafe"

func prefetch(unsafe.Pointer, uintptr) {}
