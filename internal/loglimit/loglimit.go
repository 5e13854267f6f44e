// Package loglimit keeps a flood of denials from filling a log.
package loglimit

import (
	"log/slog"
	"sync/atomic"
	"time"
)

// PerSecond is how many lines a [Limiter] admits in a second.
const PerSecond = 10

// A Limiter rations the lines of one operation, and logs a count of the rest. Each operation has
// its own, so that the withheld deliveries of a partial subscription do not hide a refused connection.
type Limiter struct {
	Log *slog.Logger
	Op  string

	seen atomic.Int64 // in this second
}

// Admit reports whether there is room for one more line.
func (l *Limiter) Admit() bool {
	n := l.seen.Add(1)
	if n == 1 {
		time.AfterFunc(time.Second, l.renew)
	}
	return n <= PerSecond
}

func (l *Limiter) renew() {
	if hidden := l.seen.Swap(0) - PerSecond; hidden > 0 {
		l.Log.Warn("more denials than the log shows", "op", l.Op, "count", hidden)
	}
}
