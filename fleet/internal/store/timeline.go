package store

import (
	"context"
	"fmt"
	"slices"

	"github.com/topicacl/topicacl/fleet/internal/revision"
)

// stepsAfter returns the chain of the push history[i], with the changes that were made to it.
func (s *Store) stepsAfter(ctx context.Context, history []Entry, i int) (revision.Chain, error) {
	c := revision.Chain{Push: history[i].Head}
	later := history[i+1:]
	next := slices.IndexFunc(later, func(e Entry) bool { return !e.IsChange() && e.Err == nil })
	if last := slices.IndexFunc(later, Entry.IsChange); next < 0 && last >= 0 {
		err := s.Reach(ctx, &c, later[last].Head)
		return c, err
	} else if next < 0 || later[next].Summarized <= c.Push.Number {
		return c, nil
	}
	err := retry(ctx, func() error { return s.addSummary(ctx, &c, later[next].Head) })
	return c, err
}

// Timeline returns the pushes that are kept, each with its single changes that are within reach,
// oldest first.
func (s *Store) Timeline(ctx context.Context) (timeline []Entry, err error) {
	history, err := s.Recent(ctx)
	for i, e := range history {
		if e.IsChange() {
			continue
		}
		if timeline = append(timeline, e); e.Err != nil {
			continue
		}
		c, err := s.stepsAfter(ctx, history, i)
		if IsUnavailable(err) {
			return nil, err
		}
		for _, step := range revision.Summarize(c.Steps) {
			timeline = append(timeline, Entry{Head: step.Head})
		}
		if err != nil {
			timeline = append(timeline, Entry{Err: fmt.Errorf("changes after revision %d: %w", e.Number, err)})
		}
	}
	return timeline, err
}

// Find returns the chain of a revision in the [Store.Timeline], without its object.
func (s *Store) Find(ctx context.Context, number uint64) (revision.Chain, error) {
	history, err := s.Recent(ctx)
	if err != nil {
		return revision.Chain{}, err
	}
	for i, e := range slices.Backward(history) {
		if !e.IsChange() && e.Number == number {
			return revision.Chain{Push: e.Head}, e.Err
		} else if e.IsChange() || e.Number > number || e.Err != nil {
			continue
		}
		c, err := s.stepsAfter(ctx, history, i)
		if last := slices.IndexFunc(c.Steps, func(s revision.Step) bool { return s.Number == number }); last >= 0 {
			c.Steps = c.Steps[:last+1]
			return c, nil
		} else if err != nil {
			return c, err
		}
		break
	}
	return revision.Chain{}, fmt.Errorf("it is not in the history, which keeps the last %d pushes and their latest changes", Kept)
}
