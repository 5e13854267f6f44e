package plugin

import (
	"log/slog"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestBadOptions(t *testing.T) {
	policy := Option{"policy", "policy.lot"}
	for want, options := range map[string][]Option{
		"plugin_opt_policy or plugin_opt_fleet_url is required": nil,
		"plugin_opt_user: unknown option":                       {policy, {"user", "users.json"}},
		"plugin_opt_policy: given twice":                        {policy, policy},
		"plugin_opt_users: the value is empty":                  {policy, {"users", ""}},
		"plugin_opt_watch: want true or false":                  {policy, {"watch", "yes"}},
		"plugin_opt_missing_else: want abstain or opposite":     {policy, {"missing_else", "deny"}},
		"plugin_opt_count needs plugin_opt_metrics":             {policy, {"count", "true"}},
	} {
		_, err := parse(options)
		assert.ErrorContains(t, err, want)
	}
}

func TestFleetOptionsOverrideTheEnvironment(t *testing.T) {
	t.Setenv("NATS_URL", "from the environment")
	t.Setenv("NATS_TOKEN", "token")
	s, err := parse([]Option{{"policy", "policy.lot"}})
	require.NoError(t, err)
	assert.Nil(t, s.Fleet)

	s, err = parse([]Option{{"fleet_url", "given"}, {"fleet_inbox_prefix", "mine"}})
	require.NoError(t, err)
	server := s.Fleet.Server
	assert.Equal(t, []string{"given", "mine", "token"}, []string{server.URL, server.InboxPrefix, server.Token})
}

func TestLogQueue(t *testing.T) {
	woken := false
	q := NewLogQueue(func() { woken = true })
	q.Logger().Warn("denied", "topic", "a\n%s")
	assert.True(t, woken)
	assert.Equal(t, []Line{{slog.LevelWarn, `msg=denied topic="a\n%s"`}}, q.Take())

	for range maxLines + 3 {
		q.Logger().Info("line")
	}
	assert.Equal(t, []Line{{slog.LevelWarn, `msg="log lines were dropped" count=3`}}, q.Take()[maxLines:])
	assert.Empty(t, q.Take())
}
