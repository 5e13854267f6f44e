//go:build unix

package plugin

import (
	"os"
	"os/signal"
	"syscall"
)

// A write past "ulimit -f" must fail, as it does in a Go program. In a C program that has
// us as its plugin it would kill the process, unless Go is told to take the signal. This
// covers every write of the process, and so a fleet's cache too.
func init() { signal.Notify(make(chan os.Signal, 1), syscall.SIGXFSZ) }
