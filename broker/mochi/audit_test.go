package mochi_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/hooks/auth"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
	"github.com/topicacl/topicacl/broker/mochi"
)

func TestAuditLeavesItToAnotherACL(t *testing.T) {
	r, record := newRig(t), filepath.Join(t.TempDir(), "record")
	require.NoError(t, r.server.AddHook(new(auth.Hook), &auth.Options{Ledger: &auth.Ledger{
		Auth: auth.AuthRules{{Allow: true}}, ACL: auth.ACLRules{{Filters: auth.Filters{"secret": auth.Deny}}},
	}}))
	hook, err := mochi.Add(r.server, mochi.Options{Audit: true, Record: record})
	require.NoError(t, err)
	require.NoError(t, hook.Check())
	c := r.serve().connect("ana").Listen("open")
	assert.False(t, c.Subscribe("secret"))
	assert.ErrorIs(t, c.Try(mqtttest.Message{Topic: "secret", QoS: 1}), mqtttest.ErrRefused)
	c.Send(mqtttest.Message{Topic: "open", Alias: 1, Payload: "named"})
	c.Send(mqtttest.Message{Alias: 1, Payload: "aliased", Retain: true})
	c.Expect("named", "aliased")

	require.Eventually(t, func() bool {
		text, _ := os.ReadFile(record)
		return bytes.Count(text, []byte("\n")) == 7
	}, mqtttest.Patience, 10*time.Millisecond)
	text, _ := os.ReadFile(record)
	assert.Regexp(t, `"publish","topic":"secret".*"refused"`, string(text))
	assert.Regexp(t, `"publish","topic":"open".*"retain":true.*"passed"`, string(text))
}
