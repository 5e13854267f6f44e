// Package watch tells when files have changed and then been left alone.
//
// It watches directories, not files, because editors and deployment tools replace
// a file, or a link on the way to it, rather than write to it.
package watch

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/fsnotify/fsnotify"
)

// Timing says how patient a watcher is.
type Timing struct {
	// Settle is how long the files must stay as they are before they are read.
	Settle time.Duration
	// Poll is the time between looks that need no event. Network file systems,
	// bind mounts and a renamed ancestor send none.
	Poll time.Duration
}

// Usual suits files that people and deployment tools write.
var Usual = Timing{Settle: 300 * time.Millisecond, Poll: 2 * time.Second}

// A Watcher watches a fixed set of paths.
type Watcher struct {
	paths  []string
	timing Timing
	notify *fsnotify.Watcher
	steps  []string // the directory entries that decide what the paths name
	seen   []os.FileInfo
	done   chan struct{}
}

// Start calls changed, from one goroutine, whenever the files may have changed and
// have settled. After reading them, changed should ask intact whether they are still
// as they settled; if not, it will be called again. So it will, at each poll, while it
// returns a failure to read that may pass with no change to the files.
//
// The first call comes without a change, to cover one made just before Start.
func Start(paths []string, timing Timing, changed func(intact func() bool) error) (*Watcher, error) {
	notify, err := fsnotify.NewWatcher()
	if err != nil {
		return nil, fmt.Errorf("watch files: %w", err)
	}
	w := &Watcher{paths: paths, timing: timing, notify: notify, done: make(chan struct{})}
	if err := w.follow(); err != nil {
		_ = notify.Close()
		return nil, err
	}
	w.seen = w.look()
	go w.run(changed)
	return w, nil
}

// Close stops the watcher, and waits for a call in progress.
func (w *Watcher) Close() {
	_ = w.notify.Close() // It fails only if the descriptor is gone already.
	<-w.done
}

func (w *Watcher) run(changed func(intact func() bool) error) {
	defer close(w.done)
	settled := time.NewTimer(w.timing.Settle)
	poll := time.NewTicker(w.timing.Poll)
	wait := func() {
		w.seen = w.look()
		settled.Reset(w.timing.Settle)
	}
	for {
		select {
		case event, open := <-w.notify.Events:
			if !open {
				return
			}
			if slices.Contains(w.steps, filepath.Clean(event.Name)) {
				wait()
			}
		case _, open := <-w.notify.Errors: // Whichever it is, events may have been lost.
			if !open {
				return
			}
			wait()
		case <-poll.C:
			if !w.intact() {
				wait()
			}
		case <-settled.C:
			_ = w.follow() // Polling covers a directory that cannot be watched now.
			if w.intact() && mayPass(changed(w.intact)) {
				settled.Reset(w.timing.Poll)
			}
			if !w.intact() {
				wait()
			}
		}
	}
}

// mayPass tells a failure such as a busy broker's want of file descriptors, after which
// no event will come, from a fault of the files themselves.
func mayPass(err error) bool {
	failure, ok := errors.AsType[*fs.PathError](err)
	return ok && !errors.Is(failure, fs.ErrNotExist) && !errors.Is(failure, fs.ErrPermission)
}

// look returns the state of each file, or nil for one that is not there.
func (w *Watcher) look() []os.FileInfo {
	infos := make([]os.FileInfo, len(w.paths))
	for i, path := range w.paths {
		infos[i], _ = os.Stat(path)
	}
	return infos
}

func (w *Watcher) intact() bool {
	return slices.EqualFunc(w.seen, w.look(), func(a, b os.FileInfo) bool {
		if a == nil || b == nil {
			return a == b
		}
		return os.SameFile(a, b) && a.Size() == b.Size() && a.Mode() == b.Mode() && a.ModTime().Equal(b.ModTime())
	})
}

// follow moves the watches to the directories that the paths now lead through.
func (w *Watcher) follow() (err error) {
	w.steps = nil
	for _, path := range w.paths {
		w.steps = append(w.steps, steps(path)...)
	}
	var dirs []string
	for _, step := range w.steps {
		dir := filepath.Dir(step)
		dirs = append(dirs, dir)
		if addErr := w.notify.Add(dir); addErr != nil {
			err = fmt.Errorf("watch %s: %w", dir, addErr)
		}
	}
	for _, dir := range w.notify.WatchList() {
		if !slices.Contains(dirs, dir) {
			_ = w.notify.Remove(dir) // It may have gone with its directory.
		}
	}
	w.steps = append(w.steps, dirs...) // A watched directory reports its own removal.
	return err
}

// maxLinks is where Linux gives up on a loop of links.
const maxLinks = 40

// steps returns each symbolic link on the way to a file, and then the file or the
// first entry that is missing.
func steps(path string) []string {
	const separator = string(filepath.Separator)
	var found []string
	at, _ := filepath.Abs(".")
	at, _ = filepath.EvalSymlinks(at)
	for rest := path; rest != "" && len(found) < maxLinks; {
		if filepath.IsAbs(rest) {
			volume := filepath.VolumeName(rest)
			at, rest = volume+separator, strings.TrimLeft(rest[len(volume):], separator)
		}
		var name string
		name, rest, _ = strings.Cut(rest, separator)
		rest = strings.TrimLeft(rest, separator)
		entry := filepath.Join(at, name)
		if target, err := os.Readlink(entry); err == nil {
			found, rest = append(found, entry), target+separator+rest
		} else if _, err := os.Lstat(entry); err != nil || rest == "" {
			return append(found, entry)
		} else {
			at = entry
		}
	}
	return found
}
