package aclserver

import (
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAuditGivesNoOpinion(t *testing.T) {
	const ignore = `{"result":"ignore"}`
	for policy, allowed := range map[string]string{allowAll: `"allowed":true`, "// nothing": `"allowed":false`} {
		record := writeFile(t, "")
		r := start(t, policy, func(r *rig) { r.config.Audit, r.config.Record = true, record })
		c := r.dial()
		assert.JSONEq(t, ignore, c.ask(post("/emqx", emqxPublish, jsonHeader)).verdict())
		assert.JSONEq(t, ignore, c.ask(post("/emqx", "{", jsonHeader)).verdict())
		assert.Equal(t, hookNext, c.ask(post("/vernemq", hookPublish, jsonHeader, publishHook)).verdict())
		assert.Contains(t, c.ask(post("/v1/check", `{"op":"publish","topic":"a"}`)).verdict(), allowed)
		assert.Equal(t, "deny", c.ask(message(http.MethodPost, "/rabbitmq/user", "username=ana&client_id=c1")).body)
		assert.Contains(t, r.log.String(), "--audit cannot serve RabbitMQ")
		assert.JSONEq(t, ignore, c.ask(post("/emqx", emqxPublish, "X: "+strings.Repeat("x", 2*maxHeader))).verdict())

		r.server.gate.Close()
		text, err := os.ReadFile(record)
		require.NoError(t, err)
		assert.Regexp(t, `"topic":"a/b","user":"ana".*`+allowed+`.*"outcome":"unknown"`, string(text))
	}
}
