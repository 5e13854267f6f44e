package store

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/topicacl/topicacl/fleet/internal/revision"
)

// Abandoned is how long an unfinished upload must have been idle to be swept.
const Abandoned = time.Hour

// Sweep deletes the objects that no kept revision has or can come to have, and the
// chunks of uploads that have been unfinished and idle for a while.
//
// An object that is not in use, and whose number is not above the newest,
// has either aged out or lost its race: its base is no longer the head, so no push
// under way can commit it. No clock comes into that.
func (s *Store) Sweep(ctx context.Context, idle time.Duration) error {
	// What comes after newest has a higher number, or is in use already.
	newest, err := s.Current(ctx)
	if errors.Is(err, ErrEmpty) || newest.SHA256 == "" && err == nil {
		return nil // There is nothing, or no telling what it needs.
	} else if err != nil {
		return err
	}
	history, err := s.History(ctx)
	if err != nil {
		return err
	}
	for i := range len(history) - 1 {
		history[i].Descent = revision.Ref{} // Only the newest is read.
	}
	if newest.IsChange() {
		before := max(newest.Push.Number, newest.Number-min(newest.Number, Tail+1))
		tail, err := persist(ctx, func() ([]Entry, error) { return s.changes(ctx, between(before, newest.Number)) })
		if err != nil {
			return err
		}
		history = append(history, tail...)
	}
	history = append(history, newest) // A deposed leader's history may lack it.
	kept := make(map[string]bool)
	for _, e := range history {
		if errors.Is(e.Err, revision.ErrFormat) {
			return nil // There is no telling which objects it needs.
		}
		for _, r := range []revision.Ref{e.Ref(), e.Push, e.Summary, e.Index, e.Descent} {
			kept[s.metaSubject(objectName(r))] = true
		}
	}

	info, err := s.list(ctx, s.objectStream())
	if err != nil {
		return err
	}
	var live []string
	chunks := make(map[string]bool)
	for subject := range info.State.Subjects {
		if strings.HasPrefix(subject, s.chunkPrefix()) {
			chunks[subject] = true
		}
	}
	for subject := range info.State.Subjects {
		if chunks[subject] {
			continue
		}
		if number, ok := s.objectNumber(subject); kept[subject] || !ok || number > newest.Number {
			live = append(live, subject)
			continue
		}
		owned, err := s.chunkSubject(ctx, subject)
		if err == nil {
			err = s.purge(ctx, s.objectStream(), owned, subject)
		}
		if err != nil {
			return err
		}
		delete(chunks, owned)
	}
	if len(chunks) <= len(live) {
		return nil
	}
	// NATS 2.9 does not tell the time, but a sweep follows an upload.
	now := cmp.Or(info.TimeStamp, info.State.LastTime)
	return s.sweepChunks(ctx, chunks, live, now.Add(-idle))
}

// sweepChunks purges the chunk subjects that belong to no live meta subject, and
// were last written before a time on the server's clock.
func (s *Store) sweepChunks(ctx context.Context, chunks map[string]bool, live []string, before time.Time) error {
	for _, meta := range live {
		owned, err := s.chunkSubject(ctx, meta)
		if err != nil {
			return err
		}
		delete(chunks, owned)
	}
	for subject := range chunks {
		last, err := s.get(ctx, s.objectStream(), query{Last: subject})
		if err == nil && last.Time.Before(before) {
			err = s.purge(ctx, s.objectStream(), subject)
		}
		if err != nil && !errors.Is(err, errNoMessage) {
			return err
		}
	}
	return nil
}

var objectNamePattern = regexp.MustCompile(`^([0-9]+)-[0-9a-f]{64}$`)

// objectNumber returns the revision number in a meta subject, if it is a revision's.
func (s *Store) objectNumber(metaSubject string) (uint64, bool) {
	name, err := base64.URLEncoding.DecodeString(strings.TrimPrefix(metaSubject, s.metaPrefix()))
	match := objectNamePattern.FindSubmatch(name)
	if err != nil || match == nil {
		return 0, false
	}
	number, err := strconv.ParseUint(string(match[1]), 10, 64)
	return number, err == nil
}

// purge removes subjects in order.
func (s *Store) purge(ctx context.Context, stream string, subjects ...string) error {
	for _, subject := range subjects {
		if subject == "" {
			continue // To the server, no subject means the whole stream.
		}
		if err := s.do(ctx, func(ctx context.Context) error { return s.tryPurge(ctx, stream, subject) }); err != nil {
			return err
		}
	}
	return nil
}

// tryPurge leaves no marker to pile up, if it can. But a replica of NATS 2.9 that restarts takes the
// purge of a subject for that of the whole stream. So there a marker replaces the subject's messages.
func (s *Store) tryPurge(ctx context.Context, name, subject string) error {
	stream, err := s.js.Stream(ctx, name)
	if err != nil {
		return err
	}
	// A full list of nodes has no room for one.
	if info := stream.CachedInfo(); info.Config.Replicas <= 1 || !info.TimeStamp.IsZero() || name == s.nodesStream() && isFull(info) {
		return stream.Purge(ctx, jetstream.WithPurgeSubject(subject))
	}
	header := nats.Header{"KV-Operation": {"PURGE"}, jetstream.MsgRollup: {jetstream.MsgRollupSubject}}
	ack, err := s.js.PublishMsg(ctx, &nats.Msg{Subject: subject, Header: header})
	if err != nil || stream.CachedInfo().Config.DenyDelete {
		return err
	}
	return stream.DeleteMsg(ctx, ack.Sequence)
}
