package fleet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet/internal/edit"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// defaultTimeout bounds each stage of a change whose context has no deadline.
const defaultTimeout = 30 * time.Second

// The causes that a caller of [Editor.Apply] may want to tell apart. After any other error
// nothing has changed.
var (
	// ErrNoUser means that a user to remove is not there. Nothing has changed.
	ErrNoUser = edit.ErrNoUser
	// ErrNotEnforced means that the change is stored, but not known to be in force on every node.
	ErrNotEnforced = errors.New("the change is stored, but not in force everywhere")
	// ErrUnknownOutcome means that the store stopped answering, and may have the change.
	ErrUnknownOutcome = store.ErrUnknownOutcome
)

// A Change is a list of edits that become one revision, in the order of the calls. The zero
// value is empty. It keeps nothing that it is given.
type Change struct {
	// Author and Message are for the history.
	Author, Message string
	// MinNodes is the least number of nodes that must enforce the change.
	MinNodes int
	// NoWait has [Editor.Apply] return once the change is stored.
	NoWait bool

	edits edit.Change
}

// SetUser adds a user, or replaces the whole entry.
func (c *Change) SetUser(name string, u decide.User) { c.edits.SetUser(name, u) }

// RemoveUser removes a user, who must be there.
func (c *Change) RemoveUser(name string) { c.edits.RemoveUser(name) }

// PutRules adds the rules in src, each in place of any of its name. Errors quote name as the file's.
func (c *Change) PutRules(name string, src []byte) { c.edits.PutRules(name, src) }

// RemoveRule removes a rule, which must be there, and not be the last for Connect.
func (c *Change) RemoveRule(name string) { c.edits.RemoveRule(name) }

// An Editor changes single users and rules of a fleet. It is safe for concurrent use, and any
// number of editors may work on one fleet.
type Editor struct {
	store *store.Store
	turn  chan *edit.Editor // holds it while no change is being stored
}

// NewEditor connects to the store of the named fleet, or for "" to that of "topicacl". It needs
// the login of "aclfleet push".
func NewEditor(ctx context.Context, server Server, name string) (*Editor, error) {
	ctx, cancel := bounded(ctx)
	defer cancel()
	st, err := store.Open(ctx, store.Server(server), cmp.Or(name, store.DefaultName))
	if err != nil {
		return nil, fmt.Errorf("fleet: %w", err)
	}
	e := &Editor{st, make(chan *edit.Editor, 1)}
	e.turn <- edit.New(st)
	return e, nil
}

// Close closes the connection.
func (e *Editor) Close() { e.store.Close() }

// Apply checks a change against the newest revision, stores it as the next, and waits until every
// running node enforces it. It returns the revision's number if it is stored. Unless ctx has a
// deadline, storing and waiting get 30 seconds each.
func (e *Editor) Apply(ctx context.Context, c *Change) (uint64, error) {
	if c.NoWait && c.MinNodes > 0 {
		return 0, errors.New("fleet: MinNodes cannot go with NoWait")
	}
	head, err := e.commit(ctx, c)
	if err != nil {
		return 0, fmt.Errorf("fleet: %w", err)
	}
	if !c.NoWait {
		if err := e.await(ctx, head, c.MinNodes); err != nil {
			return head.Number, fmt.Errorf("fleet: revision %d: %w: %w", head.Number, ErrNotEnforced, err)
		}
	}
	return head.Number, nil
}

func (e *Editor) commit(ctx context.Context, c *Change) (revision.Head, error) {
	ctx, cancel := bounded(ctx)
	defer cancel()
	select {
	case <-ctx.Done():
		return revision.Head{}, ctx.Err()
	case editor := <-e.turn:
		defer func() { e.turn <- editor }()
		head, err := editor.Commit(ctx, &c.edits, edit.Options{Author: c.Author, Message: c.Message})
		if err == nil {
			_ = editor.Tidy(ctx) // The next change tries again.
		}
		return head, err
	}
}

func (e *Editor) await(ctx context.Context, h revision.Head, minNodes int) (lack error) {
	ctx, cancel := bounded(ctx)
	defer cancel()
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		v, err := e.store.Survey(ctx)
		if err != nil {
			return errors.Join(lack, err)
		}
		switch missing, enforcing := v.Missing(h), len(v.Enforcing(h)); {
		case v.Gap != nil:
			return v.Gap
		case v.Replaced(h):
			return fmt.Errorf("a push has replaced it with revision %d", v.Newest().Number)
		case v.Refused(h):
			return describeNodes(missing)
		case len(missing) > 0:
			lack = describeNodes(missing)
		case enforcing < minNodes:
			lack = fmt.Errorf("MinNodes is %d, and %d enforce it", minNodes, enforcing)
		default:
			return nil
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return errors.Join(lack, ctx.Err())
		}
	}
}

func describeNodes(nodes []store.Node) error {
	const most = 10
	var lines []string
	for _, n := range nodes[:min(len(nodes), most)] {
		lines = append(lines, fmt.Sprintf("node %q is on revision %d and says %q", n.Name, n.Revision, cmp.Or(n.Error, "no more")))
	}
	if len(nodes) > most {
		lines = append(lines, fmt.Sprintf("and %d more", len(nodes)-most))
	}
	return errors.New(strings.Join(lines, "; "))
}

func bounded(ctx context.Context) (context.Context, context.CancelFunc) {
	if _, ok := ctx.Deadline(); ok {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, defaultTimeout)
}
