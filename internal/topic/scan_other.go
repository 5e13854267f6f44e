//go:build !amd64 || purego

package topic

func scan(s string, start *offsets) (slashes int, found byteKinds) {
	return scanWords(s, start)
}
