package record

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/program/request"
)

var quiet = slog.New(slog.NewTextHandler(io.Discard, nil))

func start(t *testing.T, path string, limit int64) *Recorder {
	t.Helper()
	r, err := open(path, limit, quiet)
	require.NoError(t, err)
	t.Cleanup(r.Close)
	return r
}

func (r *Recorder) publish(user, id, topic string) {
	from := NewSource(user, id, "")
	if k := from.Key(0, topic); !r.Has(k) {
		r.Add(k, &from, 0, topic, func() request.Entry {
			return request.Entry{Request: request.Request{Op: request.Publish, User: user, ClientID: id, Topic: topic}, Outcome: request.Passed}
		})
	}
}

func read(t *testing.T, path string) (topics []string, dropped int64) {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	for lines := request.NewReader(bytes.NewReader(data)); len(topics) < bytes.Count(data, []byte("\n")); {
		e, err := lines.ReadEntry()
		require.NoError(t, err)
		topics, dropped = append(topics, e.Topic), dropped+e.Dropped
	}
	return topics, dropped
}

// await publishes until the file has the topic.
func await(t *testing.T, r *Recorder, path, topic string) {
	t.Helper()
	require.Eventually(t, func() bool {
		r.publish("u", "c", topic)
		data, _ := os.ReadFile(path)
		return bytes.Contains(data, []byte(`"`+topic+`"`))
	}, 10*time.Second, 5*time.Millisecond)
}

func TestWritesOnceAndSurvivesAKill(t *testing.T) {
	path := filepath.Join(t.TempDir(), "record")
	require.NoError(t, os.WriteFile(path, []byte(`{"op":"publish","topic":"old"}`+"\n"+`{"op":"publish","topic":"`+strings.Repeat("x", 70_000)), 0o644))
	r := start(t, path, fileBytes)
	for range 100 {
		r.publish("u", "c", "a")
		r.publish("u", "c", "b")
	}
	r.Close()
	topics, _ := read(t, path)
	assert.Equal(t, []string{"old", "a", "b"}, topics)
	if info, _ := os.Stat(path); runtime.GOOS != "windows" {
		assert.EqualValues(t, 0o600, info.Mode().Perm())
	}
}

func TestLeavesOtherFilesAlone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "policy.lot")
	require.NoError(t, os.WriteFile(path, []byte("// rules"), 0o600))
	_, err := Open(path, quiet)
	assert.ErrorContains(t, err, "something other than a record")
	_, err = Open(filepath.Join(path, "record"), quiet)
	assert.Error(t, err)
}

func TestRotation(t *testing.T) {
	path := filepath.Join(t.TempDir(), "record")
	r := start(t, path, 200)
	await(t, r, path, "a")
	require.NoError(t, os.Rename(path, path+".old"))
	await(t, r, path, "a")
	require.NoError(t, os.Truncate(path, 0))
	await(t, r, path, "a")
	await(t, r, path, "b") // passes the limit
	older, _ := read(t, path+".1")
	newer, _ := read(t, path)
	assert.Equal(t, [][]string{{"a"}, {"b"}}, [][]string{older, newer})
}

func TestNoiseCrowdsOutNoOne(t *testing.T) {
	path, long := filepath.Join(t.TempDir(), "record"), strings.Repeat("x", 10_000)
	r := start(t, path, fileBytes)
	for i := range 1000 {
		r.publish("fleet", "noisy", fmt.Sprint("noise/", long, i))
	}
	r.publish("fleet", "noisy", "status")
	for i := range 1000 {
		r.publish("fleet", "noisy", fmt.Sprint(long, i))
	}
	r.publish("fleet", "quiet", "rare")
	r.Close()
	topics, dropped := read(t, path)
	assert.Subset(t, topics, []string{"status", "rare"})
	assert.Less(t, len(topics), 900)
	assert.Equal(t, r.Dropped(), dropped)
	assert.InDelta(t, 2002, len(topics)+int(dropped), 2) // A line that tells of drops is one of them.
}

func TestFullDisk(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it needs /dev/full")
	}
	r, long := start(t, "/dev/full", fileBytes), strings.Repeat("x", 60_000)
	for i := range 600 {
		r.publish(fmt.Sprint(i), "c", long)
	}
	assert.Positive(t, r.Dropped())
	r.Close()
	assert.GreaterOrEqual(t, r.Dropped(), int64(600))
}

func TestKeysGrowAndStartAgain(t *testing.T) {
	table, key := newKeys(fewestSlots), func(i int) Key { return Key(mix(uint64(i), 7) | 1) }
	for i := range mostSlots / 2 {
		table = table.with(key(i))
	}
	for i := 0; i <= mostSlots/2; i += 64 {
		_, found := table.find(key(i))
		require.Equal(t, i < mostSlots/2, found)
	}
	assert.Equal(t, 1, table.with(key(-1)).count)
}
