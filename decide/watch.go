package decide

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/lastword"
)

// Changes counts the changes to the policy and the users. It grows after a change is in force, and
// before the call that made it returns. It takes no lock.
func (e *Engine) Changes() uint64 { return e.watchers.count.Load() }

// OnChange calls changed after each change to the policy or the users, on a goroutine of its own
// for which no writer waits. Calls never overlap: the changes that come during one are served by
// a single further call. stop does not wait for a call that is under way, and may be called again.
func (e *Engine) OnChange(changed func()) (stop func()) {
	due, stopped := make(chan struct{}, 1), make(chan struct{})
	w := &e.watchers
	w.mu.Lock()
	defer w.mu.Unlock()
	w.due = append(w.due, due)
	go func() {
		for {
			select {
			case <-due:
				changed()
			case <-stopped:
				return
			}
		}
	}()
	return sync.OnceFunc(func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.due = slices.DeleteFunc(w.due, func(other chan struct{}) bool { return other == due })
		close(stopped)
	})
}

type watchers struct {
	count atomic.Uint64

	mu  sync.Mutex
	due []chan struct{} // each holds a value while a call is due
}

func (w *watchers) signal() {
	w.count.Add(1)
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, due := range w.due {
		select {
		case due <- struct{}{}:
		default:
		}
	}
}

type (
	engineVet = lastword.Engine
	batchSave = lastword.Batch
)

// enter puts the state after a batch in force, unless that is refused at the last.
func (e *Engine) enter(next *state, c *change, b *Batch) error {
	load := lastword.Load{Policies: b.loads, Users: b.users, OppositeElse: c.options.OppositeElse}
	for _, ed := range b.edits {
		load.Edits = append(load.Edits, lastword.Edit{Put: ed.put, Remove: ed.remove})
	}
	if len(b.userEdits) > 0 {
		load.UserEdits = make(map[string]*usersfile.User, len(b.userEdits))
	}
	for name, u := range b.userEdits {
		load.UserEdits[name] = (*usersfile.User)(u)
	}
	return lastword.Commit(&e.engineVet, &b.batchSave, load, func() {
		e.store(next, b.userEdits)
		e.watchers.signal()
	})
}
