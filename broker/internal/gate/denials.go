package gate

import (
	"log/slog"
	"strings"
	"sync/atomic"
	"time"
)

// An operation is a kind of question that a broker asks.
type operation uint8

const (
	opConnect operation = iota
	opPublish
	opWill
	opSubscribe
	opReceive
	opCommand
	operations
)

func (op operation) String() string {
	return [operations]string{"connect", "publish", "will", "subscribe", "receive", "command"}[op]
}

const (
	linesPerSecond = 10
	loggedBytes    = 200 // of a name or a topic
)

// A Limiter rations the log lines of one operation. Each has its own, so that the
// filtered deliveries of a partial subscription do not hide a refused connection.
type Limiter struct {
	log  *slog.Logger
	op   string
	seen atomic.Int64 // in this second
}

// NewLimiter returns a limiter for lines that are none of a gate's operations.
func NewLimiter(log *slog.Logger, op string) *Limiter { return &Limiter{log: log, op: op} }

// Admit reports whether there is room for one more line.
func (l *Limiter) Admit() bool {
	n := l.seen.Add(1)
	if n == 1 {
		time.AfterFunc(time.Second, l.renew)
	}
	return n <= linesPerSecond
}

func (l *Limiter) renew() {
	if hidden := l.seen.Swap(0) - linesPerSecond; hidden > 0 {
		l.log.Warn("more denials than the log shows", "op", l.op, "count", hidden)
	}
}

func (c *Client) logDenial(op operation, topic, reason, rule string) {
	c.gate.log.Warn("denied", "op", op.String(), "client", clip(c.who.ID), "user", clip(c.who.User),
		"topic", clip(topic), "reason", reason, "rule", clip(rule), "address", clip(c.who.Address))
}

// clip returns a copy of the start of s, which a log handler is free to keep.
func clip(s string) string {
	if len(s) <= loggedBytes {
		return strings.Clone(s)
	}
	return strings.ToValidUTF8(s[:loggedBytes], "") + "…"
}
