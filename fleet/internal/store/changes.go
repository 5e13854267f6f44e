package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"golang.org/x/sync/errgroup"

	"github.com/topicacl/topicacl/fleet/internal/revision"
)

const (
	// Ring is the number of keys that single changes take in turn, each in place of what it held.
	Ring = 1024
	// Tail is the most changes that may follow a summary. The rest of the ring is for slow readers.
	Tail = Ring / 2
)

func (s *Store) ringSubject(number uint64) string {
	return s.ringPrefix() + strconv.FormatUint(number%Ring, 10)
}

// lastChange returns the zero Entry if there has been none.
func (s *Store) lastChange(ctx context.Context) (Entry, error) {
	return s.change(ctx, query{Last: s.ringPrefix() + "*"})
}

func (s *Store) change(ctx context.Context, q query) (Entry, error) {
	m, err := s.get(ctx, s.headStream(), q)
	if errors.Is(err, errNoMessage) {
		return Entry{}, nil
	} else if err != nil {
		return Entry{}, err
	}
	e := newEntry(m)
	e.sealed = true
	return e, nil
}

// changes returns the changes of these numbers that the ring still has.
func (s *Store) changes(ctx context.Context, numbers []uint64) ([]Entry, error) {
	entries := make([]Entry, len(numbers))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(32)
	for i, number := range numbers {
		group.Go(func() error {
			e, err := s.change(ctx, query{Last: s.ringSubject(number)})
			if e.IsChange() && e.Number == number {
				entries[i] = e
			}
			return err
		})
	}
	err := group.Wait()
	return slices.DeleteFunc(entries, func(e Entry) bool { return e.seq == 0 }), err
}

// between returns the numbers above low and below high.
func between(low, high uint64) (numbers []uint64) {
	for n := low + 1; n < high; n++ {
		numbers = append(numbers, n)
	}
	return numbers
}

// Recent returns the pushes that are kept, the last single changes back to a readable one, and those of these
// numbers that the ring still has, oldest first.
func (s *Store) Recent(ctx context.Context, numbers ...uint64) ([]Entry, error) {
	history, err := s.History(ctx)
	if err != nil || !slices.ContainsFunc(history, func(e Entry) bool { return e.sealed }) {
		return history, err
	}
	changes, err := persist(ctx, func() ([]Entry, error) {
		changes, err := s.changes(ctx, slices.Compact(slices.Sorted(slices.Values(numbers))))
		if err != nil {
			return nil, err
		}
		last, err := s.lastChange(ctx)
		// Brokers are on the last that is readable, and a push must know what it would undo.
		for from := last.seq; last.seq != 0 && err == nil; from-- {
			if last.seq == from {
				changes = append(changes, last)
			}
			if last.Err == nil || from <= history[len(history)-1].seq {
				break
			}
			last, err = s.change(ctx, query{Next: s.ringPrefix() + "*", From: from - 1})
		}
		return changes, err
	})
	history = append(history, changes...)
	slices.SortStableFunc(history, func(a, b Entry) int { return cmp.Compare(a.seq, b.seq) })
	return history, err
}

// Seal readies a store for single changes, and reports whether it had to. Then base is no longer
// the newest entry.
func (s *Store) Seal(ctx context.Context, base Entry) (had bool, err error) {
	if base.sealed {
		return false, nil
	}
	base.sealed = true
	if err := s.Commit(ctx, base, base.Head); err != nil && !errors.Is(err, ErrConflict) {
		// Whatever became of the seal, it is known that no revision was made.
		return true, fmt.Errorf("nothing was changed, since the store could not be readied for single changes: %v", err) //nolint:errorlint // See above.
	}
	return true, nil
}

// Fetch is [Store.Advance], and fetches the object of the push too.
func (s *Store) Fetch(ctx context.Context, c *revision.Chain, h revision.Head) (err error) {
	// The steps come last, since a busy store may drop them during a long download.
	if push := h.LastPush(); c.Push.Ref() != push.Ref() || c.Object == nil {
		object, err := s.object(ctx, push.Ref())
		if err != nil {
			return err
		}
		*c = revision.Chain{Push: push, Object: object}
	}
	return s.Advance(ctx, c, h)
}

// Advance brings a chain to h, and fetches only the steps that it lacks. It tries once, and
// after an error the chain has what did arrive.
func (s *Store) Advance(ctx context.Context, c *revision.Chain, h revision.Head) error {
	if push := h.LastPush(); c.Push.Ref() != push.Ref() {
		*c = revision.Chain{Push: push}
	}
	if len(c.Steps) > 0 {
		// They may be of another history, and what has been summarized may have been swept.
		err := s.extend(ctx, c, h)
		if err == nil || IsUnavailable(err) || !errors.Is(err, revision.ErrBroken) && c.Head().Number >= h.Summarized {
			return err
		}
		c.Steps = nil
	}
	if h.IsChange() && h.Summarized > 0 {
		if err := s.addSummary(ctx, c, h); err != nil {
			return err
		}
	}
	return s.extend(ctx, c, h)
}

func (s *Store) addSummary(ctx context.Context, c *revision.Chain, h revision.Head) error {
	steps, err := get[[]revision.Step](ctx, s, h.Summary)
	if err == nil {
		err = c.Add(steps...)
	}
	if err != nil {
		return fmt.Errorf("the summary: %w", err)
	}
	return nil
}

// extend adds the changes up to h from the ring.
func (s *Store) extend(ctx context.Context, c *revision.Chain, h revision.Head) error {
	have := c.Head()
	switch {
	case have.Number == h.Number && have.SHA256 == h.SHA256:
		return nil
	case have.Number >= h.Number:
		return revision.ErrBroken
	case h.Number-have.Number > Ring:
		return fmt.Errorf("revision %d is missing", have.Number+1)
	}
	entries, fetchErr := s.changes(ctx, between(have.Number, h.Number))
	for _, e := range append(entries, Entry{Head: h}) {
		if next := c.Head().Number + 1; e.Number != next {
			return cmp.Or(fetchErr, fmt.Errorf("revision %d is missing", next))
		}
		edits, err := s.edits(ctx, e.Head)
		if err != nil {
			return fmt.Errorf("revision %d: %w", e.Number, err)
		}
		if err := c.Add(revision.Step{Head: e.Head, Edits: edits}); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) edits(ctx context.Context, h revision.Head) ([]revision.Edit, error) {
	if h.Inline == nil {
		return get[[]revision.Edit](ctx, s, h.Ref())
	} else if err := h.Ref().Verify(h.Inline); err != nil {
		return nil, err
	}
	return revision.Unpack[[]revision.Edit](h.Inline)
}

// Reach is [Store.Advance], and tries until ctx ends.
func (s *Store) Reach(ctx context.Context, c *revision.Chain, h revision.Head) error {
	return errOf(insist(ctx, s, func() (struct{}, error) { return struct{}{}, s.Advance(ctx, c, h) }))
}
