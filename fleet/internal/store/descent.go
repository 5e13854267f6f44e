package store

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/topicacl/topicacl/fleet/internal/revision"
)

// Remembered is how many revisions a descent names at least, besides those that nodes are on.
const Remembered = 50_000

// ErrForked means that a revision is not known to have come of the one that a node has.
var ErrForked = errors.New("the store's history lacks the revision that this node enforces")

// CheckDescent returns [ErrForked] unless h came of an earlier revision, or a push was told to
// replace that. Numbers prove nothing, since a restored store uses them again. It tries once.
func (s *Store) CheckDescent(ctx context.Context, h, earlier revision.Head) error {
	if earlier.Number == 0 || earlier.SHA256 == h.SHA256 || earlier.SHA256 == h.Parent {
		return nil
	}
	next, err := s.changes(ctx, []uint64{earlier.Number + 1})
	if err != nil || len(next) > 0 && next[0].Parent == earlier.SHA256 && next[0].Number <= h.Number {
		return err
	}
	d, err := s.descent(ctx, h)
	if err == nil && earlier.Number > d.Above && !slices.Contains(d.IDs, ShortID(earlier.SHA256)) {
		return ErrForked
	}
	return err
}

func (s *Store) descent(ctx context.Context, h revision.Head) (revision.Descent, error) {
	if h.Descent.Size == 0 { // Nothing is known of what came before its push, or that is not to count.
		return revision.Descent{Above: h.LastPush().Number - 1}, nil
	}
	d, err := get[revision.Descent](ctx, s, h.Descent)
	if err != nil {
		return revision.Descent{}, fmt.Errorf("the list of earlier revisions: %w", err)
	}
	return d, nil
}

// PutDescent stores the descent of the revision of that number, which follows base. It has nodes
// give up any revision up to above.
func (s *Store) PutDescent(ctx context.Context, number uint64, base revision.Head, above uint64) (revision.Ref, error) {
	d, err := s.descentAfter(ctx, base)
	if err != nil {
		return revision.Ref{}, err
	}
	if d.Above = max(d.Above, above); len(d.IDs) > Remembered+Remembered/4 {
		d.IDs = s.shorten(ctx, d.IDs)
	}
	return Put(ctx, s, number, d)
}

// descentAfter returns the descent of h, with all revisions since and h itself.
func (s *Store) descentAfter(ctx context.Context, h revision.Head) (revision.Descent, error) {
	if h.Number == 0 {
		return revision.Descent{}, nil
	}
	// One that is unreadable must not hold a revocation up. Those who needed it refuse the next, and say so.
	d, err := insist(ctx, s, func() (revision.Descent, error) { return s.descent(ctx, h) })
	if IsUnavailable(err) {
		return d, err
	}
	if h.IsChange() {
		if h.Summarized == 0 {
			d.IDs = append(d.IDs, ShortID(h.Push.SHA256))
		}
		tail, err := persist(ctx, func() ([]Entry, error) { return s.changes(ctx, between(max(h.Push.Number, h.Summarized), h.Number)) })
		if err != nil {
			return d, err
		}
		for _, e := range tail {
			d.IDs = append(d.IDs, ShortID(e.SHA256))
		}
	}
	d.IDs = append(d.IDs, ShortID(h.SHA256))
	return d, nil
}

// shorten drops the ids that are too old to be remembered, except where a listed node may be: on
// the revision that it last reported, or on one that came before it could report again.
func (s *Store) shorten(ctx context.Context, ids []string) (kept []string) {
	ctx, cancel := context.WithTimeout(ctx, 2*requestTimeout)
	defer cancel()
	list, err := s.NodeList(ctx)
	if err != nil {
		return ids // The next writer tries again.
	}
	reported := map[string]bool{}
	for _, n := range list.Nodes {
		reported[ShortID(n.SHA256)] = true
	}
	until := 0
	for i, id := range ids {
		if reported[id] {
			until = i + revision.Reach
		}
		if i < until || i >= len(ids)-Remembered {
			kept = append(kept, id)
		}
	}
	return kept
}
