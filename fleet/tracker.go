package fleet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// A server that has been useless for this long may be on the small side of a
// partition, so the follower tries another.
const patience = 5 * time.Second

var errNotCached = errors.New("the cache is behind")

// A tracker is the part of a follower that only its own goroutine touches.
type tracker struct {
	*Follower

	current revision.Chain
	reading decide.MissingElse // of current
	cached  bool               // the cache holds current

	pending *revision.Chain // what has arrived of a later revision
	heir    revision.Head   // while that is set, the last revision that is known to have come of current
	refused refusal
}

// A refusal remembers a bad revision, so that a fleet does not fetch and compile it
// at every check. It is tried ever more rarely, since its object may be repaired.
type refusal struct {
	head  revision.Head
	err   error
	pause time.Duration
	until time.Time
}

// restore applies the cached revision.
func (t *tracker) restore() {
	// A staged file that does not apply was cut short or refused, and never in force.
	if t.restoreFrom(t.cache.staged) == nil {
		t.save(nil, t.cache.keep)
	} else if err := t.restoreFrom(t.cache.kept); err == nil {
		// Nothing can be added to part of a line, and a file with many steps is due to be written anew.
		size, _ := t.current.WriteTo(io.Discard)
		t.cached = t.cache.measure() == nil && t.cache.whole == size
	} else if !errors.Is(err, fs.ErrNotExist) {
		t.setCacheErr(fmt.Errorf("cache %s: %w", t.cache.kept, err))
	}
}

func (t *tracker) restoreFrom(path string) error {
	c, err := readCacheFile(path)
	if err == nil {
		err = t.load(c)
	}
	if err == nil {
		t.enter(c, "cache", errNoContact)
	}
	return err
}

// load replaces all that the engine holds.
func (t *tracker) load(c revision.Chain) error {
	content, err := revision.Decode(c.Push, c.Object)
	if err != nil {
		return err
	}
	if err := content.ApplyTo(t.engine, revision.NetOf(c.Steps)...); err != nil {
		return err
	}
	t.reading = content.MissingElse
	return nil
}

// enter records that c has come into force, and what trouble with following is left.
// That is one step, or a report could pair the revision with the error that it ended.
func (t *tracker) enter(c revision.Chain, source string, trouble error) {
	h := c.Head()
	t.current = c
	was := t.update(func(s *state) { s.revision, s.sha256, s.followErr = h.Number, h.SHA256, trouble }).followErr
	t.config.Logger.Info("revision in force", "revision", h.Number, "id", store.ShortID(h.SHA256), "from", source)
	if was != nil && !errors.Is(was, errNoContact) {
		t.config.Logger.Info("can follow the fleet again", "revision", h.Number)
	}
}

// rewrite caches the current revision anew.
func (t *tracker) rewrite() {
	t.current.Steps = revision.Squash(t.current.Steps)
	t.save(t.cache.stage(t.current), t.cache.keep)
}

// save finishes caching the current revision, given how writing it went.
func (t *tracker) save(err error, finish func() error) {
	if err == nil {
		err = finish()
	}
	if t.cached = err == nil; t.cached {
		t.setCacheErr(nil)
		return
	}
	// To deny everything after a restart is better than to undo a revocation. A file
	// that cannot be read now, for want of a descriptor say, may be read then.
	number := t.current.Head().Number
	if kept, readErr := readCacheFile(t.cache.kept); readErr != nil || kept.Head().Number < number {
		err = errors.Join(err, remove(t.cache.kept))
	}
	t.setCacheErr(fmt.Errorf("revision %d is not cached: %w", number, err))
}

// run follows until ctx ends. The client library reconnects by itself, so this
// loop serves the first connection, and the rare one that the library gives up.
func (t *tracker) run(ctx context.Context) {
	server := store.Server(t.config.Server)
	server.Options = append([]nats.Option{nats.Name("topicacl " + t.config.Node)}, server.Options...)
	for failures := 0; ; failures++ {
		nc, err := server.Dial(ctx)
		if err == nil {
			failures, err = 0, t.follow(ctx, nc)
			nc.Close()
		}
		if ctx.Err() != nil {
			return
		}
		t.setFollowErr(&store.UnavailableError{Err: err})
		select {
		case <-ctx.Done():
			return
		case <-time.After(t.pause(failures)):
		}
	}
}

// follow checks the store at each hint, each reconnection and each interval, until
// ctx ends or the connection is closed.
func (t *tracker) follow(ctx context.Context, nc *nats.Conn) error {
	st, err := store.New(nc, t.config.Name)
	if err != nil {
		return err
	}
	hints := make(chan struct{}, 1)
	if err := st.OnChange(func() {
		select {
		case hints <- struct{}{}:
		default:
		}
	}); err != nil {
		return err
	}
	events := nc.StatusChanged(nats.CONNECTED, nats.RECONNECTING, nats.CLOSED)

	ctx, cancel := context.WithCancel(ctx)
	var reporter sync.WaitGroup
	defer reporter.Wait()
	defer cancel()
	reporter.Go(func() { t.report(ctx, st) })

	useful := time.Now()
	for failures := 0; !nc.IsClosed(); {
		err := t.check(ctx, st)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		t.setFollowErr(err)
		if t.current.Object != nil && (!t.cached || t.cache.bloated()) {
			t.rewrite()
		}

		pause := jitter(t.config.Interval)
		if store.IsUnavailable(err) {
			pause = t.pause(failures)
			failures++
		} else {
			failures = 0
		}
		if failures == 0 || !nc.IsConnected() {
			useful = time.Now()
		} else if failures > 1 && time.Since(useful) > patience && len(nc.Servers()) > 1 {
			useful = time.Now()
			if err := nc.ForceReconnect(); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-hints:
		case <-events:
		case <-time.After(pause):
		}
	}
	return errors.Join(nats.ErrConnectionClosed, nc.LastError())
}

// pause returns how long to wait after some failures in a row.
func (t *tracker) pause(failures int) time.Duration {
	return jitter(min(50*time.Millisecond<<min(failures, 10), t.config.Interval))
}

// jitter shortens d a little, so that nodes that start together drift apart.
func jitter(d time.Duration) time.Duration { return d - rand.N(d/5) }

// check brings the engine to the store's newest revision, or says why not.
func (t *tracker) check(ctx context.Context, st *store.Store) error {
	newest, err := st.Newest(ctx)
	if store.IsUnavailable(err) {
		return err
	}
	t.update(func(s *state) { s.newest, s.lastContact = newest.Number, time.Now() })
	switch current := t.current.Head(); {
	case errors.Is(err, store.ErrEmpty) && current.Number > 0:
		return fmt.Errorf("%w --above %d", err, current.Number)
	case err != nil:
		return err
	case newest.Err != nil:
		return fmt.Errorf("the newest revision is refused: %w", newest.Err)
	case newest.Number > current.Number:
		return t.advance(ctx, st, newest.Head)
	case newest.Number < current.Number:
		return fmt.Errorf("the store is at revision %d, behind this node's %d; if it was restored or made anew, use aclfleet push --above %[2]d",
			newest.Number, current.Number)
	case newest.SHA256 != current.SHA256:
		return fmt.Errorf("the store's revision %d is not the one of that number that this node has; use aclfleet push --above %[1]d", newest.Number)
	}
	return nil
}

func (t *tracker) advance(ctx context.Context, st *store.Store, head revision.Head) error {
	r := &t.refused
	if r.head.Number != head.Number || r.head.SHA256 != head.SHA256 {
		*r = refusal{head: head}
	} else if time.Now().Before(r.until) {
		return r.err
	}
	if t.pending == nil {
		t.pending, t.heir = new(t.current), t.current.Head()
	}
	err := t.fetch(ctx, st, head)
	if store.IsUnavailable(err) {
		return err
	} else if err == nil {
		err = t.apply(*t.pending)
	}
	if t.pending = nil; err == nil {
		return nil
	}
	r.err = fmt.Errorf("%s: %w", store.Refusal(head.Number), err)
	r.pause = min(max(2*r.pause, t.config.Interval/2), 64*t.config.Interval)
	r.until = time.Now().Add(r.pause)
	return r.err
}

// fetch brings the pending revision to head. A store that was restored can pass this node's number,
// and to follow it then would undo the revocations that it has lost.
func (t *tracker) fetch(ctx context.Context, st *store.Store, head revision.Head) error {
	if err := st.CheckDescent(ctx, head, t.heir); errors.Is(err, store.ErrForked) {
		return fmt.Errorf("%w; see that no revocation is lost, and use aclfleet push --above %d", err, t.current.Head().Number)
	} else if err != nil {
		return err
	}
	t.heir = head // A link that keeps dropping must not start with that check each time.
	return st.Fetch(ctx, t.pending, head)
}

// apply puts next in force. A cache that cannot be written does not hold it back.
func (t *tracker) apply(next revision.Chain) error {
	finish, writing, edited := t.cache.sync, error(nil), false
	if steps, follows := next.Since(t.current.Head().SHA256); follows {
		undo := func() error { return errNotCached }
		if writing = errNotCached; t.cached {
			undo, writing = t.cache.add(steps)
		}
		// An engine may insist on seeing a changed policy whole, as aclserver's does.
		if edited = t.engine.Apply(revision.NewBatch(t.reading, revision.NetOf(steps))) == nil; !edited {
			t.cached = undo() == nil
		}
	}
	if !edited {
		next.Steps = revision.Squash(next.Steps)
		finish, writing = t.cache.keep, t.cache.stage(next)
		if err := t.load(next); err != nil {
			_ = remove(t.cache.staged) // If it stays, it is refused again at the next start.
			return err
		}
	}
	t.enter(next, "store", nil)
	if t.config.OnApply != nil {
		t.config.OnApply(next.Head().Number)
	}
	if edited && writing != nil {
		t.rewrite()
	} else {
		t.save(writing, finish)
	}
	return nil
}
