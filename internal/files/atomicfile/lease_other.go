//go:build !linux

package atomicfile

import "os"

func excludeWriters(*os.File) (excluded bool, err error) { return false, nil }
