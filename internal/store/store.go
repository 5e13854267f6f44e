// Package store keeps an engine on a policy file and a users file, and saves
// changes to the policy.
package store

import (
	"errors"
	"fmt"
	"hash/maphash"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/atomicfile"
	"github.com/topicacl/topicacl/internal/files/lotedit"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/files/watch"
	"github.com/topicacl/topicacl/internal/labels"
	"github.com/topicacl/topicacl/internal/lastword"
)

// ErrChanged reports an edit on disk that a save would have overwritten.
var ErrChanged = errors.New("the policy file has changed on disk since it was loaded; try again after a reload")

// Files is a policy file and an optional users file. Set the exported fields, then
// call Reload, and once that has succeeded, in the end Close.
type Files struct {
	Policy, Users string
	Watch         bool // reloads the files whenever they change
	Engine        *decide.Engine
	Log           *slog.Logger
	Claims        func() bool // if set, reports whether the broker may itself give clients labels

	Given func(kind, name string) bool // if set, reports whether it gives every client this label

	missing atomic.Pointer[labels.Missing] // of the last load

	watcher *watch.Watcher // from the first load on; it guards the rest

	policy, users digest        // of what the engine holds
	index         lotedit.Index // of that policy file, or nil until it is edited
}

// A digest tells the versions of a file apart, at the speed of reading them.
type digest uint64

var seed = maphash.MakeSeed()

func digestOf(file []byte) digest { return digest(maphash.Bytes(seed, file)) }

// Reload reads both files and applies them as one, or on any error neither. While a
// writer has one open it returns [atomicfile.ErrBusy], and applies them after the close.
func (f *Files) Reload() (err error) {
	if f.watcher != nil {
		return f.watcher.Reload()
	}
	paths := []string{f.Policy}
	if f.Users != "" {
		paths = append(paths, f.Users)
	}
	f.watcher, err = watch.Start(watch.Config{
		Paths: paths, Follow: f.Watch, Load: f.load, Log: f.Log,
		Failed: func(err error) { LogRefusal(f.Log, err) },
	})
	return err
}

// Close stops watching.
func (f *Files) Close() {
	if f.watcher != nil {
		f.watcher.Close()
	}
}

func (f *Files) load(files [][]byte, asked bool) error {
	policy, users := files[0], []byte(nil)
	if f.Users != "" {
		users = files[1]
	}
	if !asked && digestOf(policy) == f.policy && digestOf(users) == f.users {
		return nil
	}
	// An empty policy is valid, but one that becomes so is far more often a full disk or a failed
	// command behind ">". An empty users file is an error in any case.
	if text, _, err := textfile.Decode(policy); err == nil && strings.TrimSpace(text) == "" && f.Engine.Stats().Rules > 0 {
		return fmt.Errorf("%s: the file is empty; for a policy without rules, put a comment in it", f.Policy)
	}
	return f.apply(policy, users)
}

func (f *Files) apply(policy, users []byte) error {
	var b decide.Batch
	b.Load(f.Policy, policy)
	var usersFile *decide.File
	if f.Users != "" {
		b.LoadUsers(f.Users, users)
		usersFile = &decide.File{Name: f.Users, Data: users}
	}
	before := f.Missing()
	var missing labels.Missing
	lastword.SetSave(&b, func() (err error) {
		if missing, err = f.checkLabels(decide.File{Name: f.Policy, Data: policy}, usersFile); err == nil {
			both := slices.Concat(missing, before) // While the engine changes, what either policy needs is needed.
			f.missing.Store(&both)
		}
		return err
	})
	if err := f.Engine.Apply(&b); err != nil {
		f.missing.Store(&before)
		return err
	}
	f.missing.Store(&missing)
	f.policy, f.users, f.index = digestOf(policy), digestOf(users), nil
	stats := f.Engine.Stats()
	f.Log.Info("policy loaded", "file", f.Policy, "rules", stats.Rules, "users", stats.Users)
	return nil
}

// Edit makes the change that choose returns: first on disk, then in the engine. While
// choose runs, the engine holds exactly what the file does. On an error neither changes.
//
// A file that differs from the one in force is someone's edit, perhaps unfinished.
// Edit neither overwrites it nor puts it in force, but returns [ErrChanged], or
// [atomicfile.ErrBusy] while a writer has it open.
func (f *Files) Edit(choose func() (lotedit.Change, error)) error {
	return f.watcher.Hold(f.Policy, func(old []byte) error { return f.edit(old, choose) })
}

func (f *Files) edit(old []byte, choose func() (lotedit.Change, error)) error {
	if digestOf(old) != f.policy {
		return ErrChanged
	}
	change, err := choose()
	if err != nil {
		return err
	}
	edited, index, err := change.Apply(f.Policy, old, f.index)
	if err != nil {
		return err
	}

	// The file parses, and differs by just this rule. So it loads, as the engine then is,
	// unless the engine refuses the rule for a limit.
	var b decide.Batch
	if change.Text == "" {
		b.Remove(change.Name)
	} else {
		b.Put("rule", []byte(change.Text))
	}
	lastword.SetSave(&b, func() error { return f.save(old, edited) })
	if err := f.Engine.Apply(&b); err != nil {
		return err
	}
	f.policy, f.index = digestOf(edited), index
	return nil
}

func (f *Files) save(old, edited []byte) error {
	switch err := atomicfile.Replace(f.Policy, old, edited); {
	case errors.Is(err, atomicfile.ErrNotSynced):
		f.Log.Warn("the policy is saved, but may not survive a power cut", "error", err)
	case errors.Is(err, atomicfile.ErrChanged):
		return ErrChanged
	case err != nil:
		return fmt.Errorf("cannot save the policy: %w", err)
	}
	return nil
}

// LogRefusal logs why a reload changed nothing.
func LogRefusal(log *slog.Logger, err error) {
	if watch.LogWait(log, err) {
		return
	}
	for _, fault := range Faults(err) {
		log.Error("reload refused, the old policy stays in force", "error", fault)
	}
}

// Faults returns one line for each fault in err, without source excerpts.
func Faults(err error) []string {
	switch err := err.(type) { //nolint:errorlint // This takes a tree of errors apart.
	case *dsl.Error:
		return []string{fmt.Sprintf("%s: %s", err.Position, err.Msg)}
	case interface{ Unwrap() []error }:
		var lines []string
		for _, each := range err.Unwrap() {
			lines = append(lines, Faults(each)...)
		}
		return lines
	}
	return []string{err.Error()}
}
