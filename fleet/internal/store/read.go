package store

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/topicacl/topicacl/fleet/internal/revision"
)

const (
	headKey = "head"

	// Kept is the number of pushes that a store keeps, which is the most that a
	// key's history can hold.
	Kept = jetstream.KeyValueMaxHistory
)

// An Entry is a revision's head as it is stored.
type Entry struct {
	revision.Head
	Err error // why the head is unreadable; its Number may still be set

	seq    uint64
	sealed bool
}

func newEntry(m *message) Entry {
	e := Entry{seq: m.Seq}
	var head []byte
	head, e.sealed = revision.Unseal(m.Data)
	if m.isMarker() {
		e.Err = errors.New("the head was deleted")
	} else {
		e.Head, e.Err = revision.ParseHead(head)
	}
	return e
}

// isMarker reports whether m records that its key was deleted or purged.
func (m *message) isMarker() bool {
	return len(m.Data) == 0 && bytes.Contains(m.Header, []byte("KV-Operation:"))
}

// Newest returns the newest entry, or [ErrEmpty]. It tries once.
func (s *Store) Newest(ctx context.Context) (Entry, error) {
	// A server that has frozen does not answer a ping either, and the caller has others to try.
	brief, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	m, err := s.get(brief, s.headStream(), query{Last: s.headSubject()})
	if errors.Is(err, errNoMessage) {
		return Entry{}, ErrEmpty
	} else if err != nil {
		return Entry{}, err
	}
	push := newEntry(m)
	if !push.sealed {
		return push, nil
	}
	change, err := s.lastChange(ctx)
	if change.seq < push.seq {
		return push, err
	}
	return change, nil
}

// Current is [Store.Newest], and tries until ctx ends.
func (s *Store) Current(ctx context.Context) (Entry, error) {
	return persist(ctx, func() (Entry, error) { return s.Newest(ctx) })
}

// History returns the pushes that are kept, oldest first.
func (s *Store) History(ctx context.Context) ([]Entry, error) {
	messages, err := persist(ctx, func() ([]*message, error) { return s.heads(ctx) })
	var entries []Entry
	for _, m := range messages {
		e := newEntry(m)
		if last := len(entries) - 1; e.sealed && last >= 0 && entries[last].SHA256 == e.SHA256 {
			entries = entries[:last] // The first seal repeats a push.
		}
		entries = append(entries, e)
	}
	return entries, err
}

// heads is scan for the head key, in three round trips and not one for each entry,
// since a push waits for it.
func (s *Store) heads(ctx context.Context) ([]*message, error) {
	stream, subject := s.headStream(), s.headSubject()
	first, err := s.get(ctx, stream, query{Next: subject, From: 1})
	if errors.Is(err, errNoMessage) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	last, err := s.get(ctx, stream, query{Last: subject})
	if IsUnavailable(err) {
		return nil, err
	} else if err != nil || last.Seq-first.Seq > 2*Kept {
		return s.scan(ctx, stream, subject) // Other keys have been written, or it has been purged.
	}
	messages := make([]*message, last.Seq-first.Seq+1)
	var group errgroup.Group
	for i := range messages {
		group.Go(func() (err error) {
			messages[i], err = s.get(ctx, stream, query{Next: subject, From: first.Seq + uint64(i)})
			return err
		})
	}
	if err := group.Wait(); errors.Is(err, errNoMessage) {
		return nil, &UnavailableError{errors.New("the history changed while it was read")}
	} else if err != nil {
		return nil, err
	}
	// A gap gives the entry after it.
	slices.SortFunc(messages, func(a, b *message) int { return cmp.Compare(a.Seq, b.Seq) })
	return slices.CompactFunc(messages, func(a, b *message) bool { return a.Seq == b.Seq }), nil
}

func objectName(r revision.Ref) string { return fmt.Sprintf("%d-%s", r.Number, r.SHA256) }

func (s *Store) metaSubject(object string) string {
	return s.metaPrefix() + base64.URLEncoding.EncodeToString([]byte(object))
}

// chunkSubject returns the subject of the chunks that a meta subject describes, or
// "" if it describes none.
func (s *Store) chunkSubject(ctx context.Context, metaSubject string) (string, error) {
	m, err := s.get(ctx, s.objectStream(), query{Last: metaSubject})
	if errors.Is(err, errNoMessage) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	var info jetstream.ObjectInfo
	if json.Unmarshal(m.Data, &info) == nil && !info.Deleted && validName.MatchString(info.NUID) {
		return s.chunkPrefix() + info.NUID, nil
	}
	return "", nil
}

var errMissing = errors.New("the object is missing")

// insist is [persist] for a writer's read of objects. A deposed leader lacks the newest, so one
// is taken to be missing only if it still is once the stream has a leader with a majority.
func insist[T any](ctx context.Context, s *Store, try func() (T, error)) (T, error) {
	result, err := persist(ctx, try)
	if !errors.Is(err, errMissing) {
		return result, err
	} else if _, err := s.list(ctx, s.objectStream()); IsUnavailable(err) {
		return result, err
	}
	sleep(ctx, retryPause)
	return persist(ctx, try)
}

// A download is as much of an object as has arrived.
type download struct {
	subject string // of its chunks
	data    []byte
	seq     uint64 // of the last of them
}

// object fetches and verifies an object. It tries once, and goes on where the last try ended.
func (s *Store) object(ctx context.Context, r revision.Ref) ([]byte, error) {
	subject, err := s.chunkSubject(ctx, s.metaSubject(objectName(r)))
	if err != nil {
		return nil, err
	} else if subject == "" {
		return nil, errMissing
	}
	d := download{subject: subject}
	s.mu.Lock()
	if s.broken.subject == subject {
		d, s.broken = s.broken, download{}
	}
	s.mu.Unlock()
	for int64(len(d.data)) < r.Size {
		m, err := s.get(ctx, s.objectStream(), query{Next: subject, From: d.seq + 1})
		if errors.Is(err, errNoMessage) {
			break
		} else if err != nil {
			s.mu.Lock()
			s.broken = d
			s.mu.Unlock()
			return nil, err
		}
		d.data, d.seq = append(d.data, m.Data...), m.Seq
	}
	return d.data, r.Verify(d.data)
}

// get fetches and unpacks a part. It tries once.
func get[P revision.Part](ctx context.Context, s *Store, r revision.Ref) (part P, err error) {
	object, err := s.object(ctx, r)
	if err != nil {
		return part, err
	}
	return revision.Unpack[P](object)
}

// Get is get, and tries until ctx ends.
func Get[P revision.Part](ctx context.Context, s *Store, r revision.Ref) (P, error) {
	return insist(ctx, s, func() (P, error) { return get[P](ctx, s, r) })
}

// download is object, and tries until ctx ends.
func (s *Store) download(ctx context.Context, r revision.Ref) ([]byte, error) {
	return insist(ctx, s, func() ([]byte, error) { return s.object(ctx, r) })
}

// Content fetches and verifies the content of a push.
func (s *Store) Content(ctx context.Context, h revision.Head) (*revision.Content, error) {
	object, err := s.download(ctx, h.Ref())
	if err != nil {
		return nil, err
	}
	return revision.Decode(h, object)
}
