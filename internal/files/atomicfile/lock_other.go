//go:build !unix

package atomicfile

import (
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// lock waits for its turn at a directory, which it marks with another inside.
func lock(dir string) (unlock func(), err error) {
	if _, err := os.Stat(dir); err != nil {
		return nil, err
	}
	mark := filepath.Join(dir, ".topicacl-lock")
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if err = os.Mkdir(mark, 0o700); err == nil {
			return func() { _ = os.Remove(mark) }, nil
		}
	}
	return nil, fmt.Errorf("%w; if a command that was killed has left it, delete it", err)
}
