package plugin

import (
	"bytes"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/topicacl/topicacl/gate"
)

const (
	// Past either bound Mosquitto's thread waits for room, which slows the sender down
	// and loses nothing.
	maxQueued      = 4096
	maxQueuedBytes = 16 << 20

	// With [Briefly], Mosquitto's thread waits for patience in each patienceSpan at most.
	// That is enough for a small policy, whose reply then need not wait for a tick.
	patience     = 20 * time.Millisecond
	patienceSpan = 100 * time.Millisecond

	// drainTime is how long queued commands may hold up the broker's exit.
	drainTime = 5 * time.Second
)

// Commands runs rule commands beside Mosquitto's thread, one at a time and in order.
// Its methods are for that thread alone.
type Commands struct {
	queue []*command // until their replies are taken
	bytes int

	answered []uintptr // the connections whose replies Mosquitto may not have sent yet

	spanStart time.Time
	waited    time.Duration // since spanStart

	closing atomic.Bool
}

// A Reply is the answer to a command, for the client of this id.
type Reply struct {
	ID      string
	Payload []byte
}

type command struct {
	Reply
	connection uintptr // 0 once it has ended
	size       int
	done       chan struct{}
}

func (c *command) finished() bool {
	select {
	case <-c.done:
		return true
	default:
		return false
	}
}

// A Wait is how long Mosquitto's thread waits for a command.
type Wait int

// The waits, which follow from when the plugin is next called.
const (
	NotAtAll  Wait = iota // 2.1 ticks when it is asked to
	Briefly               // 2.0 ticks every 100 ms
	UntilDone             // 2.0.11 has no ticks with per_listener_settings
)

// Run starts a command, and keeps neither id nor payload.
func (cs *Commands) Run(sender *gate.Client, connection uintptr, id string, payload []byte, wait Wait) {
	c := &command{Reply: Reply{ID: strings.Clone(id)}, connection: connection, done: make(chan struct{})}
	queued := slices.ContainsFunc(cs.queue, func(c *command) bool { return c.connection == connection })
	if !queued && !sender.MayCommand() {
		// A refusal goes to the front, so that strangers can never fill the queue.
		c.Payload = sender.Command(payload)
		close(c.done)
		cs.queue = slices.Insert(cs.queue, 0, c)
		return
	}

	payload = bytes.Clone(payload[:min(len(payload), gate.MaxCommand+1)])
	c.size = len(payload)
	var before *command
	if len(cs.queue) > 0 {
		before = cs.queue[len(cs.queue)-1]
	}
	cs.queue, cs.bytes = append(cs.queue, c), cs.bytes+c.size
	go func() {
		defer close(c.done)
		if before != nil {
			<-before.done
		}
		if !cs.closing.Load() {
			c.Payload = sender.Command(payload)
		}
	}()

	if wait == UntilDone {
		<-c.done
	} else if wait == Briefly && before == nil {
		cs.linger(c)
	}
	for i, size := 0, cs.bytes; len(cs.queue)-i > maxQueued || size > maxQueuedBytes; i++ {
		<-cs.queue[i].done
		size -= cs.queue[i].size
	}
}

func (cs *Commands) linger(c *command) {
	start := time.Now()
	if start.Sub(cs.spanStart) > patienceSpan {
		cs.spanStart, cs.waited = start, 0
	}
	select {
	case <-c.done:
	case <-time.After(patience - cs.waited):
	}
	cs.waited += time.Since(start)
}

// Take returns the replies that are due, and whether more are to come.
func (cs *Commands) Take() (replies []Reply, more bool) {
	for len(cs.queue) > 0 && cs.queue[0].finished() {
		c := cs.queue[0]
		cs.queue[0], cs.queue, cs.bytes = nil, cs.queue[1:], cs.bytes-c.size
		if c.connection != 0 {
			replies, cs.answered = append(replies, c.Reply), append(cs.answered, c.connection)
		}
	}
	return replies, len(cs.queue) > 0
}

// Waiting returns the connections that have a reply to come. Those that were taken are sent
// between two ticks, so call it once in each.
func (cs *Commands) Waiting() []uintptr {
	waiting := cs.answered
	cs.answered = nil
	for _, c := range cs.queue {
		waiting = append(waiting, c.connection)
	}
	return waiting
}

// Disconnected withholds a connection's replies, since another user may take its id.
// Its commands still run.
func (cs *Commands) Disconnected(connection uintptr) {
	for _, c := range cs.queue {
		if c.connection == connection {
			c.connection = 0
		}
	}
}

// Close lets the queue run for a little longer, and logs how much of it did not.
func (cs *Commands) Close(log *slog.Logger) {
	defer time.AfterFunc(drainTime, func() { cs.closing.Store(true) }).Stop()
	dropped := 0
	for _, c := range cs.queue {
		if <-c.done; c.Payload == nil {
			dropped++
		}
	}
	if cs.queue = nil; dropped > 0 {
		log.Error("the broker is stopping, so commands were not run", "count", dropped)
	}
}
