package fleet

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// A server that has been useless for this long may be on the small side of a
// partition, so the follower tries another.
const patience = 5 * time.Second

// A tracker is the part of a follower that only its own goroutine touches.
type tracker struct {
	*Follower

	current held // its object is dropped once it is on disk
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
	err := t.restoreFrom(t.cache.staged)
	if err == nil {
		t.save(nil)
		return
	}
	if err = t.restoreFrom(t.cache.kept); err == nil {
		t.current.object = nil
	} else if !errors.Is(err, fs.ErrNotExist) {
		t.setCacheErr(fmt.Errorf("cache %s: %w", t.cache.kept, err))
	}
}

func (t *tracker) restoreFrom(path string) error {
	r, err := readCacheFile(path)
	if err != nil {
		return err
	}
	content, err := revision.Decode(r.Head, r.object)
	if err != nil {
		return err
	}
	if err := content.ApplyTo(t.engine); err != nil {
		return err
	}
	t.enter(r, "cache", errNoContact)
	return nil
}

// enter records that r has come into force, and what trouble with following is left.
// That is one step, or a report could pair the revision with the error that it ended.
func (t *tracker) enter(r held, source string, trouble error) {
	t.current = r
	was := t.update(func(s *state) { s.revision, s.sha256, s.followErr = r.Number, r.SHA256, trouble }).followErr
	t.config.Logger.Info("revision in force", "revision", r.Number, "id", store.ShortID(r.SHA256), "from", source)
	if was != nil && !errors.Is(was, errNoContact) {
		t.config.Logger.Info("can follow the fleet again", "revision", r.Number)
	}
}

// save finishes caching the current revision, given how staging it went.
func (t *tracker) save(err error) {
	if err == nil {
		err = t.cache.keep()
	}
	if err == nil {
		t.current.object = nil
		t.setCacheErr(nil)
		return
	}
	// To deny everything after a restart is better than to undo a revocation. A file
	// that cannot be read now, for want of a descriptor say, may be read then.
	if kept, readErr := readCacheFile(t.cache.kept); readErr != nil || kept.Number < t.current.Number {
		err = errors.Join(err, remove(t.cache.kept))
	}
	t.setCacheErr(fmt.Errorf("revision %d is not cached: %w", t.current.Number, err))
}

// run follows until ctx ends. The client library reconnects by itself, so this
// loop serves the first connection, and the rare one that the library gives up.
func (t *tracker) run(ctx context.Context) {
	server := t.config.Server
	server.Options = append([]nats.Option{nats.Name("topicacl " + t.config.Node)}, server.Options...)
	for failures := 0; ; failures++ {
		nc, err := store.Dial(ctx, server.Connect)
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
		if t.current.object != nil {
			t.save(t.cache.stage(t.current))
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
	switch current := t.current; {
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
	object, err := st.Object(ctx, head)
	if err == nil {
		err = t.apply(held{head, object})
	}
	if err == nil || store.IsUnavailable(err) {
		return err
	}
	r.err = fmt.Errorf("revision %d is refused: %w", head.Number, err)
	r.pause = min(max(2*r.pause, t.config.Interval/2), 64*t.config.Interval)
	r.until = time.Now().Add(r.pause)
	return r.err
}

// apply puts r in force. A cache that cannot be written does not hold it back.
func (t *tracker) apply(r held) error {
	content, err := revision.Decode(r.Head, r.object)
	if err != nil {
		return err
	}
	staging := t.cache.stage(r)
	if err := content.ApplyTo(t.engine); err != nil {
		_ = remove(t.cache.staged) // If it stays, it is refused again at the next start.
		return err
	}
	t.enter(r, "store", nil)
	if t.config.OnApply != nil {
		t.config.OnApply(r.Number)
	}
	t.save(staging)
	return nil
}
