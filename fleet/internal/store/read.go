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

	// Kept is the number of revisions that a store keeps, which is the most that a
	// key's history can hold.
	Kept = jetstream.KeyValueMaxHistory
)

// An Entry is one value that the head key has had.
type Entry struct {
	revision.Head
	Err error // why the head is unreadable; its Number may still be set

	seq uint64
}

func newEntry(m *message) Entry {
	e := Entry{seq: m.Seq}
	if m.isMarker() {
		e.Err = errors.New("the head was deleted")
	} else {
		e.Head, e.Err = revision.ParseHead(m.Data)
	}
	return e
}

// isMarker reports whether m records that its key was deleted or purged.
func (m *message) isMarker() bool {
	return len(m.Data) == 0 && bytes.Contains(m.Header, []byte("KV-Operation:"))
}

// Newest returns the newest entry, or [ErrEmpty]. It tries once.
func (s *Store) Newest(ctx context.Context) (Entry, error) {
	m, err := s.get(ctx, s.headStream(), query{Last: s.headSubject()})
	if errors.Is(err, errNoMessage) {
		return Entry{}, ErrEmpty
	} else if err != nil {
		return Entry{}, err
	}
	return newEntry(m), nil
}

// History returns the entries that are kept, oldest first.
func (s *Store) History(ctx context.Context) ([]Entry, error) {
	messages, err := persist(ctx, func() ([]*message, error) { return s.heads(ctx) })
	entries := make([]Entry, len(messages))
	for i, m := range messages {
		entries[i] = newEntry(m)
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

func objectName(h revision.Head) string { return fmt.Sprintf("%d-%s", h.Number, h.SHA256) }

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

// Object returns the object that h names, for [revision.Decode] to verify. It stops
// reading at the size that h gives. It tries once.
func (s *Store) Object(ctx context.Context, h revision.Head) ([]byte, error) {
	subject, err := s.chunkSubject(ctx, s.metaSubject(objectName(h)))
	if err != nil {
		return nil, err
	} else if subject == "" {
		return nil, errors.New("the object is missing")
	}
	var object []byte
	for from := uint64(1); int64(len(object)) < h.Size; {
		m, err := s.get(ctx, s.objectStream(), query{Next: subject, From: from})
		if errors.Is(err, errNoMessage) {
			break
		} else if err != nil {
			return nil, err
		}
		object, from = append(object, m.Data...), m.Seq+1
	}
	return object, nil
}

// Content fetches and verifies the content of a revision.
func (s *Store) Content(ctx context.Context, h revision.Head) (*revision.Content, error) {
	object, err := persist(ctx, func() ([]byte, error) { return s.Object(ctx, h) })
	if err != nil {
		return nil, err
	}
	return revision.Decode(h, object)
}
