//go:build !unix

package watch

import (
	"io/fs"
	"os"
)

// A stamp differs after a change to a file.
type stamp struct {
	size, modified int64
	mode           fs.FileMode
}

// stampOf returns the zero stamp for a file that is out of reach.
func stampOf(path string) stamp {
	info, err := os.Stat(path)
	if err != nil {
		return stamp{}
	}
	return stamp{info.Size(), info.ModTime().UnixNano(), info.Mode()}
}
