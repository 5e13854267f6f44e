package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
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
	// Replaces are the single changes since the last push, which are kept for the history.
	Replaces []revision.Step

	content *revision.Content
}

// NewDraft compiles c, and passes its warnings to warn, which may be nil.
func NewDraft(c *revision.Content, warn func(*dsl.Error)) (*Draft, error) {
	eng := decide.New(decide.WithWarnings(warn))
	if err := c.ApplyTo(eng); err != nil {
		return nil, err
	}
	stats := eng.Stats()
	note := revision.Note{Rules: stats.Rules, Users: stats.Users, MissingElse: c.MissingElse.String()}
	return &Draft{Note: note, content: c}, nil
}

// A Base is the state of the store that a push builds on.
type Base struct {
	// Entry is the newest entry. It is zero if the store is empty.
	Entry
	// Previous is the newest head that is readable.
	Previous revision.Head
	// Floor is the highest number that the store may have used.
	Floor uint64
	// Above is for the caller to set. Nodes are to give up any revision up to it, and the next is higher.
	Above uint64
}

// Base returns the present state of the store.
func (s *Store) Base(ctx context.Context) (Base, error) {
	history, err := s.Recent(ctx)
	// Only a push sees to it that numbers rise, and an entry may be the work of
	// something else. One that has lost its number may have used one up.
	var base Base
	for _, e := range history {
		e.sealed = e.sealed || base.sealed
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
	head, object, err := revision.Encode(min(max(base.Floor, base.Above), revision.MaxNumber)+1, d.content)
	if err != nil {
		return revision.Head{}, err
	}
	head.Note, head.Parent = d.Note, base.Previous.SHA256
	head.Time = time.Now().UTC().Truncate(time.Second)
	if _, err := head.Marshal(); err != nil {
		return revision.Head{}, err
	}
	if err := s.uploadPush(ctx, base, &head, object, d); err != nil {
		return revision.Head{}, fmt.Errorf("nothing was pushed: %w", err)
	}
	return head, s.Commit(ctx, base.Entry, head)
}

// uploadPush stores the objects of a push, and has its head refer to them.
func (s *Store) uploadPush(ctx context.Context, base Base, h *revision.Head, object []byte, d *Draft) (err error) {
	if base.Floor > base.Above {
		if h.Descent, err = s.PutDescent(ctx, h.Number, base.Previous, base.Above); err != nil {
			return err
		}
	}
	if len(d.Replaces) > 0 {
		h.Summarized = d.Replaces[len(d.Replaces)-1].Number
		if h.Summary, err = Put(ctx, s, h.Number, revision.Summarize(d.Replaces)); err != nil {
			return err
		}
	}
	index, err := revision.NewIndex(d.content)
	if err == nil && index.IsWorthStoring() {
		h.Index, err = Put(ctx, s, h.Number, *index)
	}
	if err != nil {
		return err
	}
	return s.Upload(ctx, h.Ref(), object)
}

// Put stores a part as an object, for a revision up to the number lease.
func Put[P revision.Part](ctx context.Context, s *Store, lease uint64, part P) (revision.Ref, error) {
	object, err := revision.Pack(part)
	if err != nil {
		return revision.Ref{}, err
	}
	ref := revision.NewRef(lease, object)
	return ref, s.Upload(ctx, ref, object)
}

// Upload stores an object and reads it back. The client library can lose, repeat or
// reorder chunks when the leader changes, and still report success.
func (s *Store) Upload(ctx context.Context, r revision.Ref, object []byte) error {
	return retry(ctx, func() error {
		putCtx, cancel := s.patient(ctx)
		defer cancel()
		bucket, err := s.js.ObjectStore(putCtx, s.name)
		if err == nil {
			meta := jetstream.ObjectMeta{Name: objectName(r), Opts: &jetstream.ObjectMetaOptions{ChunkSize: s.chunkSize()}}
			_, err = bucket.Put(putCtx, meta, bytes.NewReader(object))
		}
		if err != nil {
			return s.classify(cmp.Or(context.Cause(putCtx), err))
		}
		if _, err = s.download(ctx, r); err != nil && !IsUnavailable(err) {
			err = &UnavailableError{err}
		}
		return err
	})
}

// Commit makes h the newest revision if base still is. That condition makes it safe to send
// again when no answer comes: at most one of the tries can take effect. An error means that
// nothing changed, unless it wraps [ErrUnknownOutcome].
func (s *Store) Commit(ctx context.Context, base Entry, h revision.Head) error {
	value, err := h.Marshal()
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return fmt.Errorf("nothing was pushed: %w", err)
	}
	msg := &nats.Msg{Subject: s.headSubject(), Data: value}
	var conditions []jetstream.PublishOpt
	switch {
	case h.IsChange():
		msg.Subject, msg.Header = s.ringSubject(h.Number), nats.Header{jetstream.MsgRollup: {jetstream.MsgRollupSubject}}
	case base.sealed:
		msg.Data = revision.Seal(value)
	default:
		conditions = append(conditions, jetstream.WithExpectLastSequencePerSubject(base.seq))
	}
	// A cluster of early NATS 2.9 tests a key's sequence when a write arrives, so two
	// that arrive together both pass. It tests the stream's when it stores one.
	last, unanswered := base.seq, false
	err = retry(ctx, func() error {
		tryCtx, cancel := context.WithTimeout(ctx, requestTimeout)
		defer cancel()
		_, err := s.js.PublishMsg(tryCtx, msg, append(conditions, jetstream.WithExpectLastSequence(last))...)
		refusal, refused := errors.AsType[*jetstream.APIError](err)
		if refused && (refusal.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequence ||
			refusal.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequenceConstant) {
			return s.settle(ctx, base, h, unanswered, &last)
		}
		err = s.classify(err)
		unanswered = unanswered || IsUnavailable(err)
		return err
	})
	switch {
	case err == nil && h.IsChange():
		// The server announces only the head key. Followers make up for a notice that is lost.
		_ = s.nc.Publish(s.changedSubject(), nil)
		return nil
	case err == nil, errors.Is(err, ErrConflict):
		return err
	case unanswered:
		return fmt.Errorf("%w: look for revision %d with id %s in aclfleet history: %w", ErrUnknownOutcome, h.Number, ShortID(h.SHA256), err)
	}
	return fmt.Errorf("nothing was pushed: %w", err)
}

// settle finds out why a commit's condition failed. It returns nil if an unanswered try of
// the same commit is the reason. If it is a write to some other key, it moves last past that.
func (s *Store) settle(ctx context.Context, base Entry, h revision.Head, unanswered bool, last *uint64) error {
	stream, err := call(ctx, s, func(ctx context.Context) (jetstream.Stream, error) { return s.js.Stream(ctx, s.headStream()) })
	if err != nil {
		return err
	}
	newest, err := s.Newest(ctx)
	switch {
	case errors.Is(err, ErrEmpty) && base.seq != 0:
		return errors.New("the store was emptied during the push")
	case IsUnavailable(err):
		return err
	case newest.seq <= base.seq: // Only a later entry settles it. A deposed leader may not even have base.
		if newest.seq == base.seq {
			*last = stream.CachedInfo().State.LastSeq
		}
		return &UnavailableError{errors.New("another write is under way")}
	case !unanswered:
		return Conflict(base.Number, newest.Number)
	}
	history, err := s.Recent(ctx, h.Number)
	switch {
	case err != nil:
		return err
	case slices.ContainsFunc(history, func(e Entry) bool { return e.SHA256 == h.SHA256 }):
		return nil
	case len(history) == 0 || history[len(history)-1].seq < newest.seq:
		return &UnavailableError{errors.New("the history is out of date")}
	case h.IsChange() && newest.Number >= h.Number+Ring, !h.IsChange() && history[0].seq > base.seq+1:
		return errors.New("the history no longer reaches back to this push")
	}
	return Conflict(base.Number, newest.Number)
}

// Conflict returns the error for a push on a base that is not the newest revision.
func Conflict(base, newest uint64) error {
	return fmt.Errorf("%w: this push is based on revision %d, but the store is now at revision %d; nothing was pushed", ErrConflict, base, newest)
}

// ShortID returns as much of a revision's digest as people need.
func ShortID(sha256 string) string { return sha256[:min(len(sha256), 12)] }
