package gate

import (
	"sync/atomic"
	"time"
)

// A filter can take tens of milliseconds to judge, and one packet can hold thousands. So a client's
// filters may take half of the time, and allowance more than that. Further ones are refused.
const (
	allowance = 80 * time.Millisecond

	// A check that is quicker than free costs less than the broker's own work on a filter.
	// One that is slower than dearest may have been held up by the machine, so it uses no more,
	// and one such pause alone refuses nothing.
	free    = 2 * time.Microsecond
	dearest = 60 * time.Millisecond
)

// tooCostly is the reason that the log gives for a refusal by the limits here.
const tooCostly = "too-costly"

var epoch = time.Now()

func clock() time.Duration { return time.Since(epoch) }

// A meter keeps one allowance. The zero value has all of it.
type meter struct {
	paidAt atomic.Int64 // by the clock
}

func (m *meter) spent(now time.Duration) bool { return time.Duration(m.paidAt.Load())-now >= allowance }

func (m *meter) charge(from, to time.Duration) {
	if to-from > free {
		m.paidAt.Store(int64(max(time.Duration(m.paidAt.Load()), from) + to - from + min(to-from, dearest)))
	}
}

// The client chooses its names, and regular expressions cost their size times the length of
// those. So names longer than usual are refused if that could pass regexSteps, about 75 ms.
const (
	usualNames = 256
	regexSteps = 2_000_000
)

// barred reports whether the client is denied everything, whatever the rules say.
func (c *Client) barred() bool {
	return c.suspect && (c.uncertified() != "" || c.regexSteps() > regexSteps)
}

func (c *Client) regexSteps() int64 {
	return int64(len(c.shared.who.User)+len(c.shared.who.ClientID)) * int64(c.gate.engine.Stats().RegexSize)
}
