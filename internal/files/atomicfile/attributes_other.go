//go:build unix && !linux

package atomicfile

import "os"

func keepAttributes(*os.File, string, bool) (hasACL bool, err error) { return false, nil }
