package e2e

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func (b *broker) limitFileSize(bytes uint64) {
	require.NoError(b.t, unix.Prlimit(b.process.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: bytes, Max: bytes}, nil))
}

func TestCommandPastTheLimitOnFileSize(t *testing.T) {
	test := func(b *broker) {
		b.start()
		b.limitFileSize(100)
		before, admin := b.read("policy.lot"), b.connect("admin")
		assert.Contains(b.t, b.ask(admin, "-addRule "+extra).Error, "file too large")
		assert.False(b.t, b.connect("bob").Subscribe("extra/x"))
		assert.Equal(b.t, before, b.read("policy.lot"))
		left, _ := filepath.Glob(b.path(".topicacl-*"))
		assert.Empty(b.t, left)
	}
	onBoth(t, test)
	t.Run("per listener", func(t *testing.T) { // Mosquitto 2.0.11 then runs commands on its own thread.
		b := newBroker(t, true, true)
		b.before = []string{"per_listener_settings true"}
		test(b)
	})
}

func TestFleetCachePastTheLimitOnFileSize(t *testing.T) {
	onBoth(t, func(b *broker) {
		store := b.follow()
		b.start()
		b.limitFileSize(100)
		store.Push(b.t, b.read("policy.lot"), b.read("users.json"))
		b.awaitLog("file too large", 1)
		eventually(b.t, "the revision is in force", func() bool { return b.dial("ana") == nil })
	})
}
