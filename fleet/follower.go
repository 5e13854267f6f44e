// Package fleet keeps many brokers on one policy, through NATS JetStream.
//
// The aclfleet command pushes numbered revisions, each a policy with its users, and
// an [Editor] changes single users and rules.
//
// Each broker runs a [Follower], which keeps a [decide.Engine] on the newest.
// Decisions stay local, and never wait for the network. docs/fleet.md has the
// set-up, the stored format and what holds during a partition.
package fleet

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

const (
	defaultInterval = 5 * time.Second
	minInterval     = 10 * time.Millisecond
)

// Config configures a [Follower]. Server.URL and CacheDir are required.
type Config struct {
	Server Server

	// Engine is the engine to keep on the fleet's revisions. The default is a new one. Whatever it
	// holds stays in force until the first revision.
	Engine *decide.Engine

	// Name is the name of the fleet. The default is "topicacl".
	Name string
	// Node is this broker's name in "aclfleet status". The default is the host's.
	Node string
	// CacheDir is a directory for the last good revision, and is created if it is
	// missing. Whoever can write there can set this broker's policy. Two followers
	// of one fleet must not share it.
	CacheDir string

	// Interval is how often the follower reports, and checks that it has missed no
	// push. The default is five seconds.
	Interval time.Duration
	// Logger is told of each revision applied, and of each new trouble. The default
	// is [slog.Default].
	Logger *slog.Logger
	// OnApply, if set, is called after each revision from the store has come into
	// force. The follower waits for it, so it must not call Close or Wait.
	OnApply func(revision uint64)
}

// Status is the state of a [Follower].
type Status struct {
	// Revision is the revision in force. While it is 0 the engine denies everything.
	Revision uint64
	// Newest is the store's revision at the last contact, or 0 if it had no readable one.
	Newest uint64
	// LastContact is when the store last answered. It is zero until it has.
	LastContact time.Time
	// Err says why the follower may not be on the newest revision, or cannot keep it
	// on disk, or cannot report. It is never nil while Revision is 0.
	Err error
}

// A Follower keeps an engine on a fleet's newest revision. It applies a revision
// whole or not at all, and only one that came of the one in force. It is
// safe for concurrent use.
type Follower struct {
	config   Config
	engine   *decide.Engine
	cache    cache
	instance string

	stop    context.CancelFunc
	stopped <-chan struct{}
	running sync.WaitGroup

	mu      sync.Mutex
	state   state
	changed chan struct{} // closed and replaced when state changes
}

// A state is what Status and the node's reports are made from.
type state struct {
	revision, newest uint64
	sha256           string
	lastContact      time.Time

	followErr, cacheErr, reportErr error
}

func (s *state) err() error {
	err := errors.Join(s.followErr, s.cacheErr, s.reportErr)
	if s.revision == 0 {
		return fmt.Errorf("denying everything, with no revision from the cache or the store: %w", err)
	}
	return err
}

var (
	errNoContact = errors.New("no contact with the store yet")
	errClosed    = errors.New("the follower is closed")
)

// Follow puts the cached revision in force, if there is a good one, and follows
// the fleet from then on. It does not wait for the store, and fails only for a
// fault in config. Use [Follower.Wait] to hold a broker back until it has a policy.
func Follow(config Config) (*Follower, error) {
	if err := config.complete(); err != nil {
		return nil, fmt.Errorf("fleet: %w", err)
	}
	cache, err := openCache(config.CacheDir, config.Name)
	if err != nil {
		return nil, fmt.Errorf("fleet: %w", err)
	}
	ctx, stop := context.WithCancel(context.Background())
	f := &Follower{
		config: config, engine: cmp.Or(config.Engine, decide.New()), cache: cache, instance: rand.Text(),
		stop: stop, stopped: ctx.Done(),
		state: state{followErr: errNoContact}, changed: make(chan struct{}),
	}
	t := tracker{Follower: f}
	t.restore()
	f.running.Go(func() { t.run(ctx) })
	return f, nil
}

func (c *Config) complete() error {
	if c.Node == "" {
		var err error
		if c.Node, err = os.Hostname(); err != nil {
			return fmt.Errorf("no node name was given: %w", err)
		}
	}
	c.Name = cmp.Or(c.Name, store.DefaultName)
	c.Logger = cmp.Or(c.Logger, slog.Default()).With("fleet", c.Name, "node", c.Node)
	if c.Interval = cmp.Or(c.Interval, defaultInterval); c.Interval < minInterval || c.Interval > time.Hour {
		return fmt.Errorf("the interval is %v: want %v to an hour", c.Interval, minInterval)
	}
	return errors.Join(store.Server(c.Server).Check(), store.CheckName(c.Name), store.CheckNode(c.Node))
}

// Engine returns the engine, which is the same for the follower's life. Ask it for
// clients, but do not change its rules or users: this broker would then differ from
// the rest until the next revision.
func (f *Follower) Engine() *decide.Engine { return f.engine }

// Status returns the follower's present state.
func (f *Follower) Status() Status {
	s, _ := f.watch()
	return Status{Revision: s.revision, Newest: s.newest, LastContact: s.lastContact, Err: s.err()}
}

// Wait returns nil once that revision or a later one is in force, so Wait(ctx, 1)
// waits for any policy. If ctx ends or the follower is closed first, the error says
// what the follower's trouble is.
func (f *Follower) Wait(ctx context.Context, revision uint64) error {
	var cause error
	for {
		s, changed := f.watch()
		if s.revision >= revision {
			return nil
		} else if cause != nil {
			return fmt.Errorf("fleet: waiting for revision %d: %w", revision, errors.Join(cause, s.err()))
		}
		select {
		case <-changed:
		case <-ctx.Done():
			cause = ctx.Err()
		case <-f.stopped:
			cause = errClosed
		}
	}
}

// Close stops following, and reports the node as stopped if the store answers
// within two seconds. The engine stays on its revision. Close may be called again.
func (f *Follower) Close() {
	f.stop()
	f.running.Wait()
	f.update(func(s *state) { s.followErr = errClosed })
}

// watch returns the state, and a channel that is closed when it next changes.
func (f *Follower) watch() (state, <-chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.state, f.changed
}

// update changes the state, and returns what it was.
func (f *Follower) update(change func(*state)) state {
	f.mu.Lock()
	defer f.mu.Unlock()
	old := f.state
	change(&f.state)
	close(f.changed)
	f.changed = make(chan struct{})
	return old
}

// setTrouble sets one of the state's errors, and logs it if it is news.
func (f *Follower) setTrouble(what string, field *error, err error) {
	var was error
	switch old := f.update(func(*state) { was, *field = *field, err }); {
	case errText(err) == errText(was):
	case err != nil && old.revision == 0:
		f.config.Logger.Error("cannot "+what+"; denying everything", "error", err)
	case err != nil:
		f.config.Logger.Warn("cannot "+what, "revision", old.revision, "error", err)
	case !errors.Is(was, errNoContact):
		f.config.Logger.Info("can "+what+" again", "revision", old.revision)
	}
}

func (f *Follower) setFollowErr(err error) { f.setTrouble("follow the fleet", &f.state.followErr, err) }
func (f *Follower) setCacheErr(err error)  { f.setTrouble("use the cache", &f.state.cacheErr, err) }
func (f *Follower) setReportErr(err error) {
	f.setTrouble("report to the fleet", &f.state.reportErr, err)
}

func errText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
