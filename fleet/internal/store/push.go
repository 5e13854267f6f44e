package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fleet/internal/revision"
)

var (
	// ErrConflict means that another push came first, and this one changed nothing.
	ErrConflict = errors.New("conflict")
	// ErrUnknownOutcome means that a push may have taken effect, or may yet.
	ErrUnknownOutcome = errors.New("the outcome is unknown")
)

// A Draft is content that is known to compile, and its note.
type Draft struct {
	revision.Note
	content *revision.Content
}

// NewDraft compiles c, and passes its warnings to warn, which may be nil.
func NewDraft(c *revision.Content, warn func(*dsl.Error)) (*Draft, error) {
	eng := decide.New(decide.WithWarnings(warn))
	if err := c.ApplyTo(eng); err != nil {
		return nil, err
	}
	stats := eng.Stats()
	note := revision.Note{Rules: stats.Rules, Users: stats.Users, MissingElse: c.Reading()}
	return &Draft{Note: note, content: c}, nil
}

// A Base is the state of the store that a push builds on.
type Base struct {
	// Entry is the newest entry. It is zero if the store is empty.
	Entry
	// Previous is the newest head that is readable.
	Previous revision.Head
	// Floor is the number that the next revision must exceed. A caller may raise it.
	Floor uint64
}

// Base returns the present state of the store.
func (s *Store) Base(ctx context.Context) (Base, error) {
	history, err := s.History(ctx)
	// Only a push sees to it that numbers rise, and an entry may be the work of
	// something else. One that has lost its number may have used one up.
	var base Base
	for _, e := range history {
		if e.Number == 0 {
			base.Floor++
		}
		base.Entry, base.Floor = e, max(base.Floor, e.Number)
		if e.Err == nil {
			base.Previous = e.Head
		}
	}
	return base, err
}

// Push makes d the revision after base, in a store that has been created. An error
// means that nothing changed, unless it wraps [ErrUnknownOutcome].
func (s *Store) Push(ctx context.Context, base Base, d *Draft) (revision.Head, error) {
	head, object, err := revision.Encode(min(base.Floor, revision.MaxNumber)+1, d.content)
	if err != nil {
		return revision.Head{}, err
	}
	head.Note = d.Note
	head.Time = time.Now().UTC().Truncate(time.Second)
	value, err := head.Marshal()
	if err != nil {
		return revision.Head{}, err
	}
	if err := s.upload(ctx, head, object); err != nil {
		return revision.Head{}, fmt.Errorf("nothing was pushed: %w", err)
	}
	return head, s.commit(ctx, base, head, value)
}

// upload stores an object and reads it back. The client library can lose, repeat or
// reorder chunks when the leader changes, and still report success.
func (s *Store) upload(ctx context.Context, h revision.Head, object []byte) error {
	const bytesPerSecond = 256 << 10
	patience := requestTimeout + time.Duration(len(object)/bytesPerSecond)*time.Second
	return errOf(persist(ctx, func() (struct{}, error) {
		putCtx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		patience += patience / 2 // in case the link is slow, not broken
		bucket, err := s.js.ObjectStore(putCtx, s.name)
		if err == nil {
			meta := jetstream.ObjectMeta{Name: objectName(h), Opts: &jetstream.ObjectMetaOptions{ChunkSize: s.chunkSize()}}
			_, err = bucket.Put(putCtx, meta, bytes.NewReader(object))
		}
		if err != nil {
			return struct{}{}, s.classify(err)
		}
		stored, err := s.Object(ctx, h)
		if err == nil {
			err = h.Verify(stored)
		}
		if err != nil && !IsUnavailable(err) {
			err = &UnavailableError{err}
		}
		return struct{}{}, err
	}))
}

// commit sets the head key if it is still at base. That condition makes it safe to
// send again when no answer comes: at most one of the tries can take effect.
func (s *Store) commit(ctx context.Context, base Base, h revision.Head, value []byte) error {
	if err := ctx.Err(); err != nil {
		return fmt.Errorf("nothing was pushed: %w", err)
	}
	unanswered := false
	_, err := persist(ctx, func() (struct{}, error) {
		tryCtx, cancel := context.WithTimeout(ctx, requestTimeout)
		defer cancel()
		// A cluster of early NATS 2.9 tests a key's sequence when a write arrives, so two
		// that arrive together both pass. It tests the stream's when it stores one.
		stream, err := s.js.Stream(tryCtx, s.headStream())
		if err != nil {
			return struct{}{}, s.classify(err)
		}
		_, err = s.js.Publish(tryCtx, s.headSubject(), value,
			jetstream.WithExpectLastSequencePerSubject(base.seq), jetstream.WithExpectLastSequence(stream.CachedInfo().State.LastSeq))
		refusal, refused := errors.AsType[*jetstream.APIError](err)
		if refused && (refusal.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequence ||
			refusal.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequenceConstant) {
			return struct{}{}, s.settle(ctx, base, h, unanswered)
		}
		err = s.classify(err)
		unanswered = unanswered || IsUnavailable(err)
		return struct{}{}, err
	})
	switch {
	case err == nil, errors.Is(err, ErrConflict):
		return err
	case unanswered:
		return fmt.Errorf("%w: look for revision %d with id %s in aclfleet history: %w", ErrUnknownOutcome, h.Number, ShortID(h.SHA256), err)
	}
	return fmt.Errorf("nothing was pushed: %w", err)
}

// settle finds out why the head key is not at base. It returns nil if an
// unanswered try of this same push is the reason.
func (s *Store) settle(ctx context.Context, base Base, h revision.Head, unanswered bool) error {
	history, err := s.History(ctx)
	if err != nil {
		return err
	}
	if len(history) == 0 && base.seq != 0 {
		return errors.New("the store was emptied during the push")
	}
	// Only the entry after base settles it. A deposed leader may not even have base.
	if len(history) == 0 || history[len(history)-1].seq <= base.seq {
		return &UnavailableError{errors.New("another write is under way")}
	}
	for _, e := range history {
		if e.SHA256 == h.SHA256 {
			return nil
		}
	}
	if unanswered && history[0].seq > base.seq+1 {
		return errors.New("the history no longer reaches back to this push")
	}
	return Conflict(base.Number, history[len(history)-1].Number)
}

// Conflict returns the error for a push on a base that is not the newest revision.
func Conflict(base, newest uint64) error {
	return fmt.Errorf("%w: this push is based on revision %d, but the store is now at revision %d; nothing was pushed", ErrConflict, base, newest)
}

// ShortID returns as much of a revision's digest as people need.
func ShortID(sha256 string) string { return sha256[:min(len(sha256), 12)] }
