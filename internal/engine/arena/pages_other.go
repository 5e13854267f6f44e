//go:build !linux

package arena

// allocate returns a zero block of at least size bytes.
func allocate(size int) []byte { return make([]byte, size) }
