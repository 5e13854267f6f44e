// Package store keeps a fleet's revisions, and its nodes' reports, in JetStream.
//
// The buckets are ordinary key-value and object stores, but they are read with
// plain requests to each stream's leader. The client library's own reads would ask
// any replica, which may lag, and would create consumers. A thousand brokers would
// cost a thousand of those, and the right to create one is the right to have the
// server deliver to any subject.
package store

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// DefaultName is the name of a fleet that was given none.
const DefaultName = "topicacl"

// A request that goes out while a leader is being elected is never answered, so
// waiting long for one only delays the next try.
const (
	requestTimeout = 2 * time.Second
	retryPause     = 100 * time.Millisecond
)

// Replicas answer their leader every second, and elect another after four at the soonest.
const peerSilence = 3 * time.Second

// ErrEmpty means that the store holds no revision, or does not exist. Its text ends
// in a command, to which flags can be added.
var ErrEmpty = errors.New("the store has no revision: make one with aclfleet push")

// errNoMessage means that a leader answered, and has no such message or stream.
var errNoMessage = errors.New("no such message")

// An UnavailableError is a failure that says nothing of what is stored, and may pass.
type UnavailableError struct{ Err error }

func (e *UnavailableError) Error() string { return "the store is unavailable: " + e.Err.Error() }
func (e *UnavailableError) Unwrap() error { return e.Err }

// IsUnavailable reports whether err is or wraps an [UnavailableError].
func IsUnavailable(err error) bool {
	_, ok := errors.AsType[*UnavailableError](err)
	return ok
}

// A Store is one fleet's buckets. It is safe for concurrent use.
type Store struct {
	nc   *nats.Conn
	js   jetstream.JetStream
	name string

	mu     sync.Mutex
	broken download // the last that was cut short
}

// A name has no "_", so that one fleet's buckets are never another's.
var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9-]{0,63}$`)

// CheckName checks the name of a fleet.
func CheckName(name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf("fleet name %.60q: want 1 to 64 ASCII letters, digits and inner hyphens", name)
	}
	return nil
}

// New returns the store of the named fleet. It sends nothing.
func New(nc *nats.Conn, name string) (*Store, error) {
	if err := CheckName(name); err != nil {
		return nil, err
	}
	js, err := jetstream.New(nc)
	return &Store{nc: nc, js: js, name: name}, err
}

// Name returns the name of the fleet.
func (s *Store) Name() string { return s.name }

func (s *Store) headStream() string     { return "KV_" + s.name }
func (s *Store) headSubject() string    { return "$KV." + s.name + "." + headKey }
func (s *Store) ringPrefix() string     { return "$KV." + s.name + ".change." }
func (s *Store) changedSubject() string { return "topicacl." + s.name + ".changed" }
func (s *Store) objectStream() string   { return "OBJ_" + s.name }
func (s *Store) metaPrefix() string     { return "$O." + s.name + ".M." }
func (s *Store) chunkPrefix() string    { return "$O." + s.name + ".C." }
func (s *Store) nodesBucket() string    { return s.name + "_nodes" }
func (s *Store) nodesStream() string    { return "KV_" + s.nodesBucket() }
func (s *Store) nodePrefix() string     { return "$KV." + s.nodesBucket() + "." }

// OnChange has changed called after each revision, for as long as the connection lives.
// It is only a hint: calls are lost while the connection is down.
func (s *Store) OnChange(changed func()) error {
	_, err := s.nc.Subscribe(s.changedSubject(), func(*nats.Msg) { changed() })
	return err
}

// A query selects the last message of a subject, or the next from a sequence.
type query struct {
	Last string `json:"last_by_subj,omitempty"`
	Next string `json:"next_by_subj,omitempty"`
	From uint64 `json:"seq,omitempty"`
}

type message struct {
	Seq    uint64    `json:"seq"`
	Header []byte    `json:"hdrs"`
	Data   []byte    `json:"data"`
	Time   time.Time `json:"time"`
}

// patient returns a context for an exchange with the server. It ends once the exchange has had
// requestTimeout and a ping has come back. The ping queues behind all that is under way, so a slow
// link gets the time that it takes, and a dead one ends with its connection.
func (s *Store) patient(ctx context.Context) (context.Context, context.CancelFunc) {
	// The client library puts a deadline of its own on a context that has none.
	ctx, release := context.WithTimeout(ctx, 24*time.Hour)
	ctx, cancel := context.WithCancelCause(ctx)
	sent := s.nc.Stats().OutBytes
	timer := time.AfterFunc(requestTimeout, func() {
		for s.nc.FlushWithContext(ctx) == nil {
			before := sent
			if sent = s.nc.Stats().OutBytes; sent-before < uint64(s.chunkSize()) {
				sleep(ctx, retryPause) // An answer that came just before the ping's is yet to be handed over.
				break
			}
			sleep(ctx, requestTimeout) // An upload has gone on meanwhile.
		}
		cancel(context.DeadlineExceeded)
	})
	return ctx, func() {
		timer.Stop()
		cancel(nil)
		release()
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// get fails with errNoMessage or an UnavailableError.
func (s *Store) get(ctx context.Context, stream string, q query) (*message, error) {
	ctx, cancel := s.patient(ctx)
	defer cancel()
	request, err := json.Marshal(q)
	if err != nil {
		return nil, err
	}
	reply, err := s.nc.RequestWithContext(ctx, "$JS.API.STREAM.MSG.GET."+stream, request)
	if err != nil {
		return nil, s.unavailable(cmp.Or(context.Cause(ctx), err))
	}
	var response struct {
		Error   *jetstream.APIError `json:"error"`
		Message *message            `json:"message"`
	}
	switch err := json.Unmarshal(reply.Data, &response); {
	case err != nil:
		return nil, s.unavailable(err)
	case response.Message != nil:
		return response.Message, nil
	case response.Error == nil:
		return nil, s.unavailable(errors.New("the answer is empty"))
	case response.Error.ErrorCode == jetstream.JSErrCodeMessageNotFound,
		response.Error.ErrorCode == jetstream.JSErrCodeStreamNotFound:
		return nil, errNoMessage
	case response.Error.ErrorCode == jetstream.JSErrCodeJetStreamNotEnabledForAccount:
		return nil, s.unavailable(fmt.Errorf("%w (an account that imports the store must import $JS.API.INFO too)", response.Error))
	}
	return nil, s.unavailable(response.Error)
}

// scan returns a subject's messages, oldest first.
func (s *Store) scan(ctx context.Context, stream, subject string) ([]*message, error) {
	var all []*message
	for from := uint64(1); ; {
		m, err := s.get(ctx, stream, query{Next: subject, From: from})
		if errors.Is(err, errNoMessage) {
			return all, nil
		} else if err != nil {
			return nil, err
		}
		all, from = append(all, m), m.Seq+1
	}
}

// unavailable wraps a request's failure, and names its cause where the client
// library's error does not.
func (s *Store) unavailable(err error) error {
	switch last := s.nc.LastError(); {
	case err == nil:
		return nil
	case !s.nc.IsConnected() && last != nil:
		err = fmt.Errorf("not connected to NATS: %w", last)
	case !s.nc.IsConnected():
		err = errors.New("not connected to NATS")
	case errors.Is(err, nats.ErrNoResponders), errors.Is(err, jetstream.ErrNoStreamResponse):
		err = fmt.Errorf("%w (no leader, no JetStream, or no import for this account)", err)
	case errors.Is(err, context.DeadlineExceeded) && errors.Is(last, nats.ErrPermissionViolation):
		err = fmt.Errorf("no answer in time, after: %w", last)
	case errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("no answer in time: %w", err)
	}
	return &UnavailableError{err}
}

// persist calls try until the store is available to it or ctx ends.
func persist[T any](ctx context.Context, try func() (T, error)) (T, error) {
	var cause error
	for {
		result, err := try()
		if !IsUnavailable(err) {
			return result, err
		}
		// A try that ctx cut short says less than the one before it.
		if cause == nil || ctx.Err() == nil {
			cause = err
		}
		if sleep(ctx, retryPause); ctx.Err() != nil {
			return result, cause
		}
	}
}

// retry is [persist] for what has no result.
func retry(ctx context.Context, try func() error) error {
	return errOf(persist(ctx, func() (struct{}, error) { return struct{}{}, try() }))
}

// call is [persist] for a call into the client library, each try of which gets
// requestTimeout. An error that the server gives for good is returned at once.
func call[T any](ctx context.Context, s *Store, try func(context.Context) (T, error)) (T, error) {
	return persist(ctx, func() (T, error) {
		ctx, cancel := context.WithTimeout(ctx, requestTimeout)
		defer cancel()
		result, err := try(ctx)
		return result, s.classify(err)
	})
}

// do is [call] for what has no result.
func (s *Store) do(ctx context.Context, try func(context.Context) error) error {
	return errOf(call(ctx, s, func(ctx context.Context) (struct{}, error) { return struct{}{}, try(ctx) }))
}

// list returns the state of a stream, with all of its subjects.
func (s *Store) list(ctx context.Context, stream string) (*jetstream.StreamInfo, error) {
	return call(ctx, s, func(ctx context.Context) (*jetstream.StreamInfo, error) {
		handle, err := s.js.Stream(ctx, stream)
		if err != nil {
			return nil, err
		}
		info, err := handle.Info(ctx, jetstream.WithSubjectFilter(">"))
		if err == nil && !hasMajority(info) {
			return nil, errors.New("the stream has no leader that is in touch with a majority")
		}
		return info, err
	})
}

// hasMajority reports whether a stream's state is current. It is also given out by a
// replica with no leader, and by a leader that does not yet know that it is cut off.
func hasMajority(info *jetstream.StreamInfo) bool {
	if info.Config.Replicas <= 1 {
		return true
	} else if info.Cluster == nil || info.Cluster.Leader == "" {
		return false
	}
	inTouch := 1
	for _, peer := range info.Cluster.Replicas {
		// Active is the time since the peer was heard, or 0 if it never was.
		if peer.Active < peerSilence && (peer.Current || peer.Active > 0) {
			inTouch++
		}
	}
	return inTouch > info.Config.Replicas/2
}
