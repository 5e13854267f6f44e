// Package record writes a broker's distinct requests to a file, without ever making the broker wait.
package record

import (
	"hash/maphash"
	"log/slog"
	"math/bits"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/topicacl/topicacl/internal/program/request"
)

// The limits, which the manual states.
const (
	period     = 24 * time.Hour // after which a request is written again, and the shares are renewed
	queueBytes = 16 << 20       // of lines that wait for the disk
	fileBytes  = 256 << 20      // at which the file is renamed to end in ".1"

	accounts = 1 << 16
)

// shares are the bytes that a period has for one sort of a client's requests, for a client, and
// for a user. So a stream of ever new topics or ids uses up only what is its own.
var shares = [...]int64{2 << 20, 8 << 20, 64 << 20}

var seed = maphash.MakeSeed()

// A Source is a client, as a [Recorder] tells it from others.
type Source struct{ identity, client, user uint64 }

// NewSource takes a client's names, and the rest of what it is as one text.
func NewSource(user, id, rest string) Source {
	s := Source{user: maphash.String(seed, user)}
	s.client = mix(s.user, maphash.String(seed, id))
	s.identity = mix(s.client, maphash.String(seed, rest))
	return s
}

// Unproven returns the source for a request whose names may be made up. Those all share one user's room.
func (s *Source) Unproven() *Source { return &Source{identity: s.identity, client: s.client} }

func mix(a, b uint64) uint64 {
	hi, lo := bits.Mul64(a^0x9e3779b97f4a7c15, b^0xd1b54a32d192ed03)
	return hi ^ lo
}

// A Key stands for a request.
type Key uint64

// Key returns that of the source's request on a topic. kind is all else that tells it from another.
func (s *Source) Key(kind uint32, topic string) Key {
	return Key(mix(s.identity+uint64(kind), maphash.String(seed, topic)) | 1)
}

// A Recorder is safe for concurrent use.
type Recorder struct {
	written atomic.Pointer[keys]
	spent   *[len(shares)][accounts]atomic.Int64
	dropped *xsync.Counter

	_       [64]byte
	full    atomic.Bool                   // the queue has turned a line away
	example atomic.Pointer[request.Entry] // of what was dropped since the record last said so
	mu      sync.Mutex
	queue   []byte

	wake, stop, done chan struct{}
	closing          sync.Once
	log              *slog.Logger
}

// Open starts to append to the file at path.
func Open(path string, log *slog.Logger) (*Recorder, error) { return open(path, fileBytes, log) }

func open(path string, limit int64, log *slog.Logger) (*Recorder, error) {
	f := &file{path: path, limit: limit}
	if err := f.open(); err != nil && !isFull(err) {
		return nil, err
	}
	if f.wasCut {
		log.Warn("the record ended in part of a line, which is removed", "file", path)
	}
	r := &Recorder{
		spent: new([len(shares)][accounts]atomic.Int64), dropped: xsync.NewCounter(),
		wake: make(chan struct{}, 1), stop: make(chan struct{}), done: make(chan struct{}), log: log,
	}
	r.written.Store(newKeys(fewestSlots))
	go (&writer{Recorder: r, file: f, renewed: time.Now()}).run()
	return r, nil
}

// Has reports whether a request has been written lately. It only reads.
func (r *Recorder) Has(k Key) bool {
	_, found := r.written.Load().find(k)
	return found
}

// Add writes a request, or else counts it as dropped and tries again when it next comes. It calls
// entry only if it needs the line, which must then own its strings.
func (r *Recorder) Add(k Key, from *Source, kind uint32, topic string, entry func() request.Entry) {
	root, _, _ := strings.Cut(topic, "/")
	sort := mix(from.client+uint64(kind)<<32+uint64(strings.Count(topic, "/")), maphash.String(seed, root))
	spent := [...]*atomic.Int64{&r.spent[0][sort%accounts], &r.spent[1][from.client%accounts], &r.spent[2][from.user%accounts]}
	room := !r.full.Load()
	for i, share := range shares {
		room = room && spent[i].Load() < share
	}
	if room {
		line := entry().Line()
		if room = r.enqueue(k, line); room {
			for _, account := range spent {
				account.Add(int64(len(line)))
			}
			return
		}
	}
	if r.dropped.Inc(); r.example.Load() == nil {
		e := entry()
		r.example.Store(&e)
	}
}

func (r *Recorder) enqueue(k Key, line []byte) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.Has(k) {
		return true
	}
	if len(r.queue)+len(line) > queueBytes {
		r.full.Store(true)
		return false
	}
	if r.queue = append(r.queue, line...); len(r.queue) > queueBytes/16 {
		select {
		case r.wake <- struct{}{}:
		default:
		}
	}
	r.written.Store(r.written.Load().with(k))
	return true
}

func (r *Recorder) take() (lines []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	lines, r.queue = r.queue, nil
	r.full.Store(false)
	return lines
}

// renew forgets what has been written and spent.
func (r *Recorder) renew() {
	r.mu.Lock()
	r.written.Store(newKeys(fewestSlots))
	r.mu.Unlock()
	for i := range r.spent {
		for j := range r.spent[i] {
			r.spent[i][j].Store(0)
		}
	}
}

// Dropped counts the times that a request could not be recorded.
func (r *Recorder) Dropped() int64 { return r.dropped.Value() }

// Close writes what is waiting, and gives the disk two seconds for that.
func (r *Recorder) Close() {
	r.closing.Do(func() {
		close(r.stop)
		select {
		case <-r.done:
		case <-time.After(2 * time.Second):
			r.log.Error("the record is not complete, as its disk does not answer", "dropped", r.Dropped())
		}
	})
}
