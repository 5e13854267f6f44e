//go:build !amd64 || purego

package topic

// There is no vector scan, so no string is long enough for it.
const vectorMin = 1<<31 - 1

func scanVectors(s string, start *offsets) (slashes int, found byteKinds) {
	return scanWords(s, start)
}

// validUTF8 reports whether s is UTF-8.
func validUTF8(s string) bool { return advance(s) == between }
