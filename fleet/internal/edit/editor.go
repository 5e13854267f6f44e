// Package edit checks single changes against a fleet's newest revision, and stores them.
package edit

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

const (
	// maxInline is the largest object that goes in its head.
	maxInline = 2 << 10
	// lease is how many other changes may get in between an upload and its commit.
	lease = store.Tail / 2
	// tailBytes is how large the changes after a small summary may grow.
	tailBytes = 1 << 20
)

// An Editor makes changes, one at a time. It keeps what it has read of the store for the next.
type Editor struct {
	store *store.Store
	chain revision.Chain
	view
	untidy bool // objects have been stored since the last sweep
}

// New returns an editor of a store.
func New(st *store.Store) *Editor { return &Editor{store: st} }

// Options go with a change.
type Options struct {
	Author, Message string
	Base            *uint64 // the revision that must be the newest, if any
}

// An attempt is the work on a change that is still good after another has come first.
type attempt struct {
	*Change
	checked  string // the digest of the revision against which netRules were checked
	netRules []revision.Edit

	edits []revision.Edit
	head  revision.Head // with the objects that are stored for them
}

// Commit makes a change the next revision, however many others come first. An error means that
// nothing changed, unless it wraps [store.ErrUnknownOutcome].
func (e *Editor) Commit(ctx context.Context, c *Change, o Options) (revision.Head, error) {
	if c.err != nil {
		return revision.Head{}, c.err
	} else if len(c.users)+len(c.rules) == 0 {
		return revision.Head{}, errors.New("the change is empty")
	}
	a := attempt{Change: c}
	for lost := 0; ; lost++ {
		base, err := e.store.Current(ctx)
		switch {
		case err != nil:
			return revision.Head{}, err
		case o.Base != nil && *o.Base != base.Number:
			return revision.Head{}, store.Conflict(*o.Base, base.Number)
		case base.Err != nil:
			return revision.Head{}, fmt.Errorf("the newest revision is unreadable, so only a push can follow it: %w", base.Err)
		}
		if err := e.try(ctx, base, &a, o); !errors.Is(err, store.ErrConflict) {
			return a.head, err
		}
		select {
		case <-time.After(rand.N(time.Millisecond << min(lost, 6))):
		case <-ctx.Done():
			return revision.Head{}, fmt.Errorf("%w: other changes kept coming first; nothing was changed: %w", store.ErrConflict, ctx.Err())
		}
	}
}

func (e *Editor) try(ctx context.Context, base store.Entry, a *attempt, o Options) error {
	if err := e.read(ctx, base.Head); err != nil {
		// What a later revision does not need may have been swept.
		if newest, _ := e.store.Newest(ctx); newest.Number > base.Number {
			return store.ErrConflict
		}
		return fmt.Errorf("revision %d: %w", base.Number, err)
	}
	edits, err := e.check(ctx, a)
	if err != nil {
		return err
	}
	if err := e.upload(ctx, base.Head, a, edits); err != nil {
		return fmt.Errorf("nothing was changed: %w", err)
	}
	h := &a.head
	h.Note = note(base.Note, edits)
	h.Author, h.Message, h.Time = o.Author, o.Message, time.Now().UTC().Truncate(time.Second)
	if _, err := h.Marshal(); err != nil {
		return err
	}
	if had, err := e.store.Seal(ctx, base); err != nil {
		return err
	} else if had {
		return store.ErrConflict
	}
	err = e.store.Commit(ctx, base, *h)
	e.unstored = e.unstored && err != nil
	return err
}

// read brings the chain and the view to h.
func (e *Editor) read(ctx context.Context, h revision.Head) error {
	if e.chain.Push.SHA256 != h.LastPush().SHA256 {
		e.view = view{}
	} else if len(e.chain.Steps) > 2*store.Ring {
		e.chain.Steps = revision.Summarize(e.chain.Steps)
	}
	if err := e.store.Reach(ctx, &e.chain, h); err != nil {
		return err
	}
	if e.index == nil {
		if err := e.readIndex(ctx, h); err != nil {
			return err
		}
	}
	e.follow(&e.chain)
	return nil
}

// readIndex falls back on the push itself, of which an index is only an extract.
func (e *Editor) readIndex(ctx context.Context, h revision.Head) error {
	if h.Index.Size > 0 {
		if index, err := store.Get[revision.Index](ctx, e.store, h.Index); err == nil && index.Open() {
			e.index = &index
			return nil
		}
	}
	content, err := e.store.Content(ctx, e.chain.Push)
	if err != nil {
		return err
	}
	e.index, err = revision.NewIndex(content)
	e.unstored = err == nil && e.index.IsWorthStoring()
	return err
}

// upload makes the attempt's head follow base, and stores the objects that it needs and lacks.
func (e *Editor) upload(ctx context.Context, base revision.Head, a *attempt, edits []revision.Edit) (err error) {
	if base.Number >= revision.MaxNumber-lease {
		return errors.New("no revision number is left")
	}
	h := revision.Head{
		Format: revision.ChangeFormat, Number: base.Number + 1, Parent: base.SHA256, Push: e.chain.Push.Ref(),
		Index: base.Index, Descent: base.Descent,
	}
	if base.IsChange() {
		h.Summary, h.Summarized = base.Summary, base.Summarized
	}
	last, until := a.head, base.Number+lease
	if e.summaryIsDue(h) {
		// None can commit without a summary now, so whoever comes first has made this one needless.
		h.Summarized, e.untidy = base.Number, true
		if h.Summary, err = store.Put(ctx, e.store, h.Number, revision.Summarize(e.chain.Steps)); err != nil {
			return err
		}
		if h.Descent, err = e.store.PutDescent(ctx, h.Number, base, 0); err != nil {
			return err
		}
	}
	if e.unstored && last.Push == h.Push && last.Index.Number >= h.Number {
		h.Index = last.Index
	} else if e.unstored {
		if h.Index, err = store.Put(ctx, e.store, until, *e.index); err != nil {
			return err
		}
	}
	// The edits are the change's own, and differ between attempts only in what is new.
	if last.Lease >= h.Number && slices.EqualFunc(edits, a.edits, func(x, y revision.Edit) bool { return x.New == y.New }) {
		h.Lease, h.Size, h.SHA256 = last.Lease, last.Size, last.SHA256
	} else {
		object, err := revision.Pack(edits)
		ref := revision.NewRef(until, object)
		if h.Size, h.SHA256 = ref.Size, ref.SHA256; len(object) <= maxInline {
			h.Inline = object
		} else {
			h.Lease, e.untidy, err = until, true, e.store.Upload(ctx, ref, object)
		}
		if err != nil {
			return err
		}
	}
	a.head, a.edits = h, edits
	return nil
}

// summaryIsDue reports whether h would leave a new broker too much to read after the summary.
func (e *Editor) summaryIsDue(h revision.Head) bool {
	var size int64
	for _, s := range slices.Backward(e.chain.Steps) {
		if s.Number <= h.Summarized {
			break
		}
		size += s.Size
	}
	return h.Number-max(h.Summarized, h.Push.Number) > store.Tail || size > max(h.Summary.Size, tailBytes)
}

// Tidy deletes the objects that the editor's changes have made needless.
func (e *Editor) Tidy(ctx context.Context) error {
	if !e.untidy {
		return nil
	}
	err := e.store.Sweep(ctx, store.Abandoned)
	e.untidy = err != nil
	return err
}
