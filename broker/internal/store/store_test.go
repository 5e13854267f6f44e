package store

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/files/lotedit"
)

func rule(name string) string { return "DEFINE RULE " + name + " WITH PRIORITY 1 FOR Publish DENY\n" }

func write(t *testing.T, path, text string) {
	t.Helper()
	require.NoError(t, os.WriteFile(path, []byte(text), 0o640))
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(data)
}

func newFiles(t *testing.T) *Files {
	t.Helper()
	f := &Files{Policy: filepath.Join(t.TempDir(), "policy.lot"), Engine: decide.New(), Log: slog.New(slog.DiscardHandler), Applied: func() {}}
	write(t, f.Policy, rule("First"))
	require.NoError(t, f.Reload())
	return f
}

func put(f *Files, name string) error {
	return f.Edit(func(file string, data []byte) ([]byte, error) { return lotedit.Put(file, data, rule(name)) })
}

func rules(f *Files) []string { return slices.Collect(f.Engine.RuleNames()) }

func always() bool { return true }

func TestEditKeepsLinkAndMode(t *testing.T) {
	f := newFiles(t)
	target := f.Policy
	f.Policy = filepath.Join(t.TempDir(), "link.lot")
	require.NoError(t, os.Symlink(target, f.Policy))
	require.NoError(t, os.Chmod(target, 0o664))
	require.NoError(t, put(f, "Second"))

	assert.Contains(t, read(t, target), "Second")
	info, err := os.Stat(target)
	require.NoError(t, err)
	assert.EqualValues(t, 0o664, info.Mode())
	entries, err := os.ReadDir(filepath.Dir(target))
	require.NoError(t, err)
	assert.Len(t, entries, 1)
}

func TestEditThatWouldNotLoadIsNotSaved(t *testing.T) {
	f := newFiles(t)
	assert.Error(t, f.Edit(func(_ string, data []byte) ([]byte, error) { return append(data, data...), nil }))
	assert.Equal(t, rule("First"), read(t, f.Policy))
}

func TestEditOnDiskDuringACommand(t *testing.T) {
	f := newFiles(t)
	assert.ErrorIs(t, f.Edit(func(string, []byte) ([]byte, error) {
		write(t, f.Policy, rule("Theirs"))
		return []byte(rule("Ours")), nil
	}), ErrChanged)
	assert.Equal(t, rule("Theirs"), read(t, f.Policy))
	assert.Equal(t, []string{"First"}, rules(f))
}

func TestReloadsAndReadersBesideEdits(t *testing.T) {
	f := newFiles(t)
	done := make(chan struct{})
	var wg sync.WaitGroup
	for _, reader := range []func() error{f.Reload, func() error { return decide.New().LoadFile(f.Policy) }} {
		wg.Go(func() {
			for {
				select {
				case <-done:
					return
				default:
					assert.NoError(t, reader())
				}
			}
		})
	}
	for i := range 25 {
		assert.NoError(t, put(f, fmt.Sprint("Rule", i)))
		assert.Len(t, rules(f), i+2)
	}
	close(done)
	wg.Wait()
}

func TestWatcherRefusesAFileThatHasBecomeEmpty(t *testing.T) {
	f := newFiles(t)
	for _, empty := range []string{"", " \r\n", "\ufeff", "\xff\xfe\n\x00"} {
		write(t, f.Policy, empty)
		assert.ErrorContains(t, f.reloadChanged(always), "has become empty")
	}
	assert.Equal(t, []string{"First"}, rules(f))
	write(t, f.Policy, "// nothing is allowed")
	assert.NoError(t, f.reloadChanged(always))
	assert.Empty(t, rules(f))
}

func TestRemovingTheLastRuleIsNoTruncation(t *testing.T) {
	f := newFiles(t)
	require.NoError(t, f.Edit(func(name string, data []byte) ([]byte, error) { return lotedit.Remove(name, data, "First") }))
	require.Empty(t, read(t, f.Policy))
	assert.NoError(t, f.reloadChanged(always))
}

func TestWatcherIgnoresAFileThatChangedWhileItWasRead(t *testing.T) {
	f := newFiles(t)
	write(t, f.Policy, rule("Half"))
	assert.NoError(t, f.reloadChanged(func() bool { return false }))
	assert.Equal(t, []string{"First"}, rules(f))
}
