// Package watch loads a set of files: at the start, when asked, and when they change.
// Each time it makes sure, as far as the system tells, that no one is still writing them.
//
// It sees a change by looking at the paths again and again. Unlike events, that follows
// renames, swapped links and replaced directories alike, and on any file system.
package watch

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/topicacl/topicacl/internal/files/atomicfile"
)

const (
	// interval is the time between looks, and so how long a file must be left alone.
	interval = 300 * time.Millisecond
	// A writer gets this long to finish: at the start, and when a broker's thread is waiting.
	startPatience, briefPatience = 10 * time.Second, 20 * time.Millisecond
)

// Config says what to load, and how.
type Config struct {
	Paths []string
	// Follow loads the files whenever they change, and not only when asked.
	Follow bool
	// Load gets the content of each path, and is never called twice at once. Unless it was
	// asked for, the content may be what it had before.
	Load func(files [][]byte, asked bool) error
	// Failed gets the errors that no caller is waiting for.
	Failed func(error)
	Log    *slog.Logger
}

// A Watcher loads a fixed set of paths. It is safe for concurrent use.
type Watcher struct {
	config Config
	stop   func()

	// mu is held from reading the files until they are in force, so that no load can put
	// back what it read before another, or before an edit.
	mu          sync.Mutex
	writers     *writers
	seen, tried []stamp // at the last look, and at the last load
	asked       bool    // for a load that has yet to be made
	obstacle    error   // why the last load must be tried again, or nil
}

// Start makes the first load, for which it gives a writer some seconds to finish.
func Start(config Config) (*Watcher, error) {
	w := &Watcher{config: config, writers: newWriters(config.Paths, config.Log)}
	if err := w.first(startPatience); err != nil {
		w.writers.close()
		return nil, err
	}
	stopping, stopped := make(chan struct{}), make(chan struct{})
	w.stop = sync.OnceFunc(func() {
		close(stopping)
		<-stopped
	})
	go func() {
		defer close(stopped)
		for {
			select {
			case <-time.After(interval):
				w.tick()
			case <-stopping:
				return
			}
		}
	}()
	return w, nil
}

func (w *Watcher) first(patience time.Duration) error {
	w.asked = true
	err := w.load(briefPatience)
	if LogWait(w.config.Log, err) {
		err = w.load(patience)
	}
	return err
}

// Close stops looking at the files, and waits for a load in progress.
func (w *Watcher) Close() {
	w.stop()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.writers.close()
}

// Reload loads the files now. If a writer is in the way, or a failure that may pass, it
// returns that error and the load is made as soon as it can be.
func (w *Watcher) Reload() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.asked = true
	return w.load(briefPatience)
}

// Hold calls edit with the content of one of the paths, and makes no load meanwhile.
func (w *Watcher) Hold(path string, edit func(file []byte) error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	files, _, err := w.read([]string{path}, briefPatience)
	if err != nil {
		return err
	}
	return edit(files[0])
}

// LogWait reports whether err only puts a load off until a writer is done, and logs that.
func LogWait(log *slog.Logger, err error) bool {
	waits := errors.Is(err, atomicfile.ErrBusy)
	if waits {
		log.Warn("waiting to load a file until its writer has closed it", "reason", err)
	}
	return waits
}

// tick loads the files if that is due, and they are as they were at the last tick.
func (w *Watcher) tick() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.writers.update()
	before, known := w.seen, w.obstacle
	w.seen = stamps(w.config.Paths)
	due := known != nil || w.config.Follow && !slices.Equal(w.seen, w.tried)
	if !due || !slices.Equal(w.seen, before) {
		return
	}
	if err := w.load(0); err != nil && (known == nil || err.Error() != known.Error()) {
		w.config.Failed(err)
	}
}

func (w *Watcher) load(patience time.Duration) error {
	files, tried, err := w.read(w.config.Paths, patience)
	if w.tried = tried; mayPass(err) {
		w.obstacle = err
		return err
	}
	asked := w.asked
	w.asked, w.obstacle = false, nil
	if err != nil {
		return err
	}
	return w.config.Load(files, asked)
}

// mayPass tells a writer, or a failure such as a busy broker's want of file descriptors,
// from a fault that lasts until the files change.
func mayPass(err error) bool {
	return errors.Is(err, atomicfile.ErrBusy) ||
		errors.As(err, new(*fs.PathError)) && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission)
}

// read returns what the files held at one moment when none had a writer, and their stamps.
func (w *Watcher) read(paths []string, patience time.Duration) ([][]byte, []stamp, error) {
	for deadline := time.Now().Add(patience); ; time.Sleep(patience / 20) {
		before := stamps(paths)
		files, err := w.readOnce(paths, before)
		if !errors.Is(err, atomicfile.ErrBusy) || !time.Now().Before(deadline) {
			return files, before, err
		}
	}
}

func (w *Watcher) readOnce(paths []string, before []stamp) (files [][]byte, err error) {
	for _, path := range paths {
		data, certain, err := atomicfile.Read(path)
		if err != nil {
			return nil, err
		}
		if !certain && w.writers.has(path) {
			return nil, fmt.Errorf("%s: %w", path, atomicfile.ErrBusy)
		}
		files = append(files, data)
	}
	for i, after := range stamps(paths) {
		if after != before[i] {
			return nil, fmt.Errorf("%s: %w", paths[i], atomicfile.ErrBusy)
		}
	}
	return files, nil
}

func stamps(paths []string) []stamp {
	all := make([]stamp, len(paths))
	for i, path := range paths {
		all[i] = stampOf(path)
	}
	return all
}
