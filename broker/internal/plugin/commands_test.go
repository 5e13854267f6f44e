package plugin

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/gate"
)

func openGate(t *testing.T, policy string) *gate.Gate {
	t.Helper()
	path := filepath.Join(t.TempDir(), "policy.lot")
	require.NoError(t, os.WriteFile(path, []byte(policy), 0o600))
	g, err := gate.New(decide.New(), gate.Options{Policy: path, CommandTopic: CommandTopic, ReplyTopic: ReplyTopic, Log: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	t.Cleanup(g.Close)
	return g
}

func TestAFloodOfCommandsIsBoundedAndAnsweredInOrder(t *testing.T) {
	admin := openGate(t, "DEFINE RULE R WITH PRIORITY 1 FOR RuleManagementRemove ALLOW").Client(gate.Identity{User: "admin", ClientID: "id"})
	for _, test := range []struct{ count, padding int }{{maxQueued + 500, 0}, {40, gate.MaxCommand - 100}} {
		var cs Commands
		var replies []Reply
		take := func() bool {
			due, more := cs.Take()
			replies = append(replies, due...)
			return more
		}
		padding := strings.Repeat(" ", test.padding)
		for i := range test.count {
			cs.Run(admin, 1, "id", fmt.Appendf(nil, "-verb%d%s", i, padding), map[bool]Wait{false: Briefly, true: UntilDone}[i == test.count-1])
			take()
			require.LessOrEqual(t, len(cs.queue), maxQueued)
			require.LessOrEqual(t, cs.bytes, maxQueuedBytes)
		}
		require.False(t, take())
		require.Len(t, replies, test.count)
		for i, reply := range replies {
			assert.Contains(t, string(reply.Payload), fmt.Sprintf(`-verb%d\"`, i))
		}
	}
}
