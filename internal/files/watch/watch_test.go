package watch

import (
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A site is a directory with a watcher that looks only when the test says so.
type site struct {
	t        *testing.T
	dir      string
	w        *Watcher
	loads    []string
	failures []error
	as       func(func()) // runs the watcher's code
}

func newSite(t *testing.T) *site {
	t.Helper()
	t.Parallel()
	return &site{t: t, dir: t.TempDir(), as: func(do func()) { do() }}
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) write(name, text string) {
	require.NoError(s.t, os.MkdirAll(filepath.Dir(s.path(name)), 0o755))
	require.NoError(s.t, os.WriteFile(s.path(name), []byte(text), 0o644))
}

func (s *site) rename(from, to string) { require.NoError(s.t, os.Rename(s.path(from), s.path(to))) }

func (s *site) link(target, name string) {
	require.NoError(s.t, os.Symlink(target, s.path("new-link")))
	s.rename("new-link", name)
}

func (s *site) start(name string, follow bool) (err error) {
	config := Config{
		Paths: []string{s.path(name)}, Follow: follow, Log: slog.New(slog.NewTextHandler(io.Discard, nil)),
		Load: func(files [][]byte, _ bool) error {
			s.loads = append(s.loads, string(files[0]))
			return nil
		},
		Failed: func(err error) { s.failures = append(s.failures, err) },
	}
	s.as(func() {
		s.w = &Watcher{config: config, writers: newWriters(config.Paths, config.Log)}
		err = s.w.first(0)
	})
	s.t.Cleanup(s.w.writers.close)
	return err
}

func (s *site) watch(name string) {
	require.NoError(s.t, s.start(name, true))
	s.expect("first")
}

func (s *site) reload() (err error) {
	s.as(func() { err = s.w.Reload() })
	return err
}

// expect lets the files settle, and requires that just this was loaded since the last call.
func (s *site) expect(loads ...string) {
	s.t.Helper()
	for range 4 {
		s.as(s.w.tick)
	}
	require.Equal(s.t, loads, s.loads)
	s.loads = nil
}

// expectFailure requires that nothing is loaded, and that the reason is given once.
func (s *site) expectFailure(reason string) {
	s.t.Helper()
	s.expect()
	require.Len(s.t, s.failures, 1)
	require.ErrorContains(s.t, s.failures[0], reason)
	s.failures = nil
}

func TestWaysToSave(t *testing.T) {
	s := newSite(t)
	s.write("policy", "first")
	s.watch("policy")
	for range 2 {
		s.write("policy", "in place")
		s.expect("in place")

		s.write("policy.tmp", "renamed over")
		s.rename("policy.tmp", "policy")
		s.expect("renamed over")

		s.rename("policy", "policy~")
		s.expectFailure("policy")
		s.write("policy", "written anew")
		s.expect("written anew")
	}
}

// This is how Kubernetes updates a mounted ConfigMap.
func TestSwappedLinks(t *testing.T) {
	s := newSite(t)
	s.write("v1/policy", "first")
	s.link("v1", "..data")
	s.link("..data/policy", "policy")
	s.watch("policy")

	s.write("v2/policy", "second")
	s.link("v2", "..data")
	require.NoError(t, os.RemoveAll(s.path("v1")))
	s.expect("second")
	s.write("v2/policy", "edited behind the links")
	s.expect("edited behind the links")

	s.link("policy", "policy")
	s.expectFailure("policy")
	s.write("far/away", "absolute")
	s.link(s.path("far/away"), "policy")
	s.expect("absolute")
}

func TestReplacedDirectories(t *testing.T) {
	s := newSite(t)
	s.write("app/conf/policy", "first")
	s.watch("app/conf/policy")
	require.NoError(t, os.RemoveAll(s.path("app/conf")))
	s.expectFailure("policy")
	s.write("app/conf/policy", "second")
	s.expect("second")

	s.write("next/conf/policy", "the third")
	s.rename("app", "old")
	s.rename("next", "app")
	s.expect("the third")
}

func TestWaitsUntilAFileIsLeftAlone(t *testing.T) {
	s := newSite(t)
	s.write("policy", "first")
	s.watch("policy")
	for _, text := range []string{"a", "ab", "abc"} {
		s.write("policy", text)
		s.w.tick()
	}
	s.expect("abc")
}

func TestLoadsOnlyWhenAskedUnlessItFollows(t *testing.T) {
	s := newSite(t)
	s.write("policy", "first")
	require.NoError(t, s.start("policy", false))
	s.write("policy", "second")
	s.expect("first")
	require.NoError(t, s.reload())
	s.expect("second")

	s.rename("policy", "away")
	require.ErrorIs(t, s.reload(), fs.ErrNotExist)
	s.rename("away", "policy")
	s.expect()
}

func TestFailuresThatMayPass(t *testing.T) {
	assert.True(t, mayPass(&fs.PathError{Err: syscall.EMFILE}))
	for _, lasting := range []error{nil, errors.New("not a regular file"), &fs.PathError{Err: syscall.ENOENT}, &fs.PathError{Err: syscall.EACCES}} {
		assert.False(t, mayPass(lasting), "%v", lasting)
	}
}
