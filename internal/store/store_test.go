package store

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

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
	f := &Files{Policy: filepath.Join(t.TempDir(), "policy.lot"), Engine: decide.New(), Log: slog.New(slog.NewTextHandler(io.Discard, nil))}
	write(t, f.Policy, rule("First"))
	require.NoError(t, f.Reload())
	t.Cleanup(f.Close)
	return f
}

func put(f *Files, name string) error {
	return f.Edit(func() (lotedit.Change, error) { return lotedit.Put(rule(name)) })
}

func rules(f *Files) []string { return slices.Collect(f.Engine.RuleNames()) }

func TestEditKeepsLinkAndMode(t *testing.T) {
	f := newFiles(t)
	target := filepath.Join(t.TempDir(), "target.lot")
	require.NoError(t, os.Rename(f.Policy, target))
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
	// It parses, but is past a limit of the compiler.
	long := `"` + strings.Repeat("a", 40_000) + `"`
	assert.ErrorContains(t, f.Edit(func() (lotedit.Change, error) {
		return lotedit.Put("DEFINE RULE Long WITH PRIORITY 1 FOR Connect IF ATTRIBUTE " + long + " IS " + long + " THEN DENY")
	}), "bytes of text")
	assert.Equal(t, rule("First"), read(t, f.Policy))
	assert.Equal(t, []string{"First"}, rules(f))
}

func TestEngineIsWhatTheEditedFileLoadsAs(t *testing.T) {
	f := newFiles(t)
	var text strings.Builder
	for i := range 12_000 { // enough for changes to be pending
		text.WriteString(rule(fmt.Sprint("R", i)))
	}
	for round := range 2 { // The second moves every rule.
		write(t, f.Policy, strings.Repeat("// moved\n", round)+text.String())
		require.NoError(t, f.Reload())
		for _, change := range []lotedit.Change{
			{Name: "R7"}, {Name: "New", Text: "DEFINE RULE New WITH PRIORITY 2 FOR Subscribe\r\nALLOW"},
			{Name: "R9", Text: "DEFINE RULE R9 WITH PRIORITY 300 FOR Subscribe ALLOW"}, {Name: "R10"}, {Name: "New"},
		} {
			require.NoError(t, f.Edit(func() (lotedit.Change, error) { return change, nil }))
			fresh := decide.New()
			require.NoError(t, fresh.LoadFile(f.Policy))
			require.Equal(t, fresh.Stats().Fingerprint, f.Engine.Stats().Fingerprint, change.Name)
			require.Equal(t, change.Text != "", fresh.HasRule(change.Name))
		}
	}
}

func TestEditOnDiskDuringACommand(t *testing.T) {
	f := newFiles(t)
	assert.ErrorIs(t, f.Edit(func() (lotedit.Change, error) {
		write(t, f.Policy, rule("Theirs"))
		return lotedit.Put(rule("Ours"))
	}), ErrChanged)
	assert.Equal(t, rule("Theirs"), read(t, f.Policy))
	assert.Equal(t, []string{"First"}, rules(f))
}

func TestReloadsAndReadersBesideEdits(t *testing.T) {
	f := newFiles(t)
	done := make(chan struct{})
	var wg sync.WaitGroup
	for _, reader := range []func() error{f.Reload, func() error { return decide.New().LoadFile(f.Policy) }} {
		wg.Add(1)
		go func() {
			defer wg.Done()
			for {
				select {
				case <-done:
					return
				default:
					assert.NoError(t, reader())
				}
			}
		}()
	}
	for i := range 25 {
		assert.NoError(t, put(f, fmt.Sprint("Rule", i)))
		assert.Len(t, rules(f), i+2)
	}
	close(done)
	wg.Wait()
}

func TestEmptyPolicyIsRefused(t *testing.T) {
	f := newFiles(t)
	for _, empty := range []string{"", " \r\n", "\ufeff", "\xff\xfe\n\x00"} {
		write(t, f.Policy, empty)
		assert.ErrorContains(t, f.Reload(), "the file is empty")
	}
	assert.Equal(t, []string{"First"}, rules(f))
	write(t, f.Policy, "// nothing is allowed")
	assert.NoError(t, f.Reload())
	assert.Empty(t, rules(f))
}

func TestRemovingTheLastRuleIsNoTruncation(t *testing.T) {
	f := newFiles(t)
	require.NoError(t, f.Edit(func() (lotedit.Change, error) { return lotedit.Change{Name: "First"}, nil }))
	assert.NoError(t, f.Reload())
	restarted := &Files{Policy: f.Policy, Engine: decide.New(), Log: f.Log}
	require.NoError(t, restarted.Reload())
	restarted.Close()
	assert.NoError(t, put(f, "Second"))
	assert.NoError(t, f.Reload())
	assert.Equal(t, []string{"Second"}, rules(f))
}

// BenchmarkEdit reports an edit's time against a load's, and against that of only saving the file.
func BenchmarkEdit(b *testing.B) {
	var text []byte
	for i := range 1_000_000 {
		text = fmt.Appendf(text, "DEFINE RULE d%d WITH PRIORITY 9 FOR Publish TO TOPIC \"devices/d%[1]d/#\"\n    IF USER IS \"d%[1]d\" THEN ALLOW\n\n", i)
	}
	f := &Files{Policy: filepath.Join(b.TempDir(), "policy.lot"), Engine: decide.New(), Log: slog.New(slog.NewTextHandler(io.Discard, nil))}
	timed := func(do func() error) float64 {
		start := time.Now()
		require.NoError(b, do())
		return time.Since(start).Seconds()
	}
	require.NoError(b, os.WriteFile(f.Policy, text, 0o600))
	save := timed(func() error { return f.save(text, text) })
	load := timed(f.Reload)
	defer f.Close()
	first := timed(func() error { return put(f, "First") })
	b.ResetTimer()
	for range b.N {
		require.NoError(b, put(f, "d500000"))
	}
	edit := b.Elapsed().Seconds() / float64(b.N)
	b.ReportMetric(edit/save, "edit/save")
	b.ReportMetric(edit/load, "edit/load")
	b.ReportMetric(first/load, "first/load")
}
