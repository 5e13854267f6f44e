package watch

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// eventsOnly never polls, so a test passes only if the right directories are watched.
var eventsOnly = Timing{Settle: 20 * time.Millisecond, Poll: time.Hour}

type site struct {
	t     *testing.T
	dir   string
	reads chan string
}

func newSite(t *testing.T) *site {
	t.Helper()
	t.Parallel()
	return &site{t, t.TempDir(), make(chan string, 1000)}
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) write(name, text string) {
	require.NoError(s.t, os.MkdirAll(filepath.Dir(s.path(name)), 0o700))
	require.NoError(s.t, os.WriteFile(s.path(name), []byte(text), 0o600))
}

func (s *site) rename(from, to string) { require.NoError(s.t, os.Rename(s.path(from), s.path(to))) }

func (s *site) link(target, name string) {
	require.NoError(s.t, os.Symlink(target, s.path("new-link")))
	s.rename("new-link", name)
}

func (s *site) watch(name string, timing Timing) {
	w, err := Start([]string{s.path(name)}, timing, func(intact func() bool) error {
		data, err := os.ReadFile(s.path(name))
		if intact() {
			s.reads <- string(data)
		}
		return err
	})
	require.NoError(s.t, err)
	s.t.Cleanup(w.Close)
}

func (s *site) await(text string) {
	s.t.Helper()
	for deadline := time.After(20 * time.Second); ; {
		select {
		case got := <-s.reads:
			if got == text {
				return
			}
		case <-deadline:
			require.FailNow(s.t, "the watcher never read "+text)
		}
	}
}

func TestWaysToSave(t *testing.T) {
	s := newSite(t)
	s.write("policy", "first")
	s.watch("policy", eventsOnly)
	s.await("first")
	for range 2 {
		s.write("policy", "in place")
		s.await("in place")

		s.write("policy.tmp", "renamed over")
		s.rename("policy.tmp", "policy")
		s.await("renamed over")

		s.rename("policy", "policy~")
		s.await("")
		s.write("policy", "written anew")
		s.await("written anew")
	}
}

// This is how Kubernetes updates a mounted ConfigMap.
func TestSwappedLinks(t *testing.T) {
	s := newSite(t)
	s.write("v1/policy", "first")
	s.link("v1", "..data")
	s.link("..data/policy", "policy")
	s.watch("policy", eventsOnly)
	s.await("first")

	s.write("v2/policy", "second")
	s.link("v2", "..data")
	require.NoError(t, os.RemoveAll(s.path("v1")))
	s.await("second")
	s.write("v2/policy", "edited behind the links")
	s.await("edited behind the links")

	s.write("far/away", "absolute")
	s.link(s.path("far/away"), "policy")
	s.await("absolute")
	s.link("policy", "policy")
	s.await("")
	s.link("v2/../far/away", "policy")
	s.await("absolute")
}

func TestReplacedDirectory(t *testing.T) {
	s := newSite(t)
	s.write("conf/policy", "first")
	s.watch("conf/policy", eventsOnly)
	s.await("first")
	require.NoError(t, os.RemoveAll(s.path("conf")))
	s.await("")
	s.write("conf/policy", "second")
	s.await("second")
}

func TestPollingSeesWhatSendsNoEvent(t *testing.T) {
	s := newSite(t)
	s.write("app/conf/policy", "first")
	s.write("next/conf/policy", "second")
	s.watch("app/conf/policy", Timing{Settle: 20 * time.Millisecond, Poll: 20 * time.Millisecond})
	s.await("first")
	s.rename("app", "old")
	s.rename("next", "app")
	s.await("second")
}

func TestReadsAgainAfterAFailureThatMayPass(t *testing.T) {
	s := newSite(t)
	s.write("policy", "first")
	failures := 2
	w, err := Start([]string{s.path("policy")}, Timing{Settle: time.Millisecond, Poll: 20 * time.Millisecond}, func(func() bool) error {
		if failures--; failures >= 0 {
			return &fs.PathError{Op: "open", Path: "policy", Err: syscall.EMFILE}
		}
		s.reads <- "at last"
		return nil
	})
	require.NoError(t, err)
	defer w.Close()
	s.await("at last")

	for _, lasting := range []error{nil, errors.New("expected DEFINE"), &fs.PathError{Err: syscall.ENOENT}, &fs.PathError{Err: syscall.EACCES}} {
		assert.False(t, mayPass(lasting), "%v", lasting)
	}
}

func TestWaitsForTheWriterButNotForItsNeighbours(t *testing.T) {
	s := newSite(t)
	s.write("policy", "")
	s.watch("policy", Timing{Settle: time.Second, Poll: time.Hour})
	text := ""
	for range 60 { // longer than Settle in all
		text += "x"
		s.write("policy", text)
		time.Sleep(20 * time.Millisecond)
	}
	for i := 0; len(s.reads) == 0; i++ {
		require.Less(t, i, 2000, "a busy log file holds the reload back")
		s.write("log", "line")
		time.Sleep(10 * time.Millisecond)
	}
	assert.Equal(t, text, <-s.reads)
}
