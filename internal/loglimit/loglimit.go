// Package loglimit keeps a flood of denials from filling a log, or from hiding the others.
package loglimit

import (
	"log/slog"
	"sync/atomic"
	"time"
)

// The lines that a [Limiter] admits in a second.
const (
	PerSecond = 10 // for one client
	perOrigin = 30 // for the clients of one user at one address, whatever ids they make up
	repeats   = 50 // before a client gets only one
	inAll     = 100
)

const slots = 1024

// A Limiter rations the lines of one operation, and logs a count of the rest. Each operation has
// its own, so that the withheld deliveries of a partial subscription do not hide a refused connection.
type Limiter struct {
	Log *slog.Logger
	Op  string

	// These count within a second.
	begun            atomic.Bool
	shown            atomic.Int64
	clients, origins [slots]atomic.Int32
}

// A Source is the hashes of a client and of its origin.
type Source struct{ Client, Origin uint16 }

// Admit reports whether there is room for one more line about a client.
func (l *Limiter) Admit(from Source) bool {
	n, room := l.clients[from.Client%slots].Add(1), int64(repeats)
	if n == 1 {
		if room = inAll; !l.begun.Swap(true) {
			time.AfterFunc(time.Second, l.renew)
		}
	}
	if n > PerSecond || l.shown.Load() >= room || l.origins[from.Origin%slots].Add(1) > perOrigin {
		return false
	}
	l.shown.Add(1)
	return true
}

func (l *Limiter) renew() {
	l.begun.Store(false)
	hidden := -l.shown.Swap(0)
	for i := range slots {
		hidden += int64(l.clients[i].Swap(0))
		l.origins[i].Store(0)
	}
	if hidden > 0 {
		l.Log.Warn("more denials than the log shows", "op", l.Op, "count", hidden)
	}
}
