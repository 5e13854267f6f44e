package aclserver

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The page's configurations are filled in as the brokers would.
func TestDocumentedConfigurations(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../../docs/aclserver.md")
	require.NoError(t, err)
	find := func(pattern string) [][]string {
		return regexp.MustCompile(pattern).FindAllStringSubmatch(string(page), -1)
	}
	c := start(t, policy).dial()

	path := find(`url = "http://127.0.0.1:8181(.*)"`)[0][1]
	for _, topic := range []string{"own/ana/live", "lan", "id/c1"} {
		values := map[string]string{"username": "ana", "clientid": "c1", "action": "publish", "topic": topic, "retain": "false", "peerhost": "198.51.100.7"}
		var members []string
		for _, m := range find(`(?m)^ +(\w+) = "\$\{(\w+)\}"$`) {
			members = append(members, fmt.Sprintf("%q:%q", m[1], values[m[2]]))
		}
		assert.Equal(t, emqxAllow, c.ask(post(path, "{"+strings.Join(members, ",")+"}")).verdict(), topic)
	}

	connect := strings.NewReplacer("${username}", "ana", "${clientid}", "c1", "${peerhost}", "198.51.100.7").Replace(find(`body (\{ action = "connect".*)`)[0][1])
	connect = regexp.MustCompile(`(\w+) =`).ReplaceAllString(connect, `"$1":`)
	assert.JSONEq(t, `{"result":"ignore"}`, c.ask(post(path, connect)).verdict())
	assert.Equal(t, emqxDeny, c.ask(post(path, strings.Replace(connect, "ana", "mallory", 1))).verdict())

	hooks := find(`\.hook = (\w+)\n.*\.endpoint = http://127.0.0.1:8181(.*)`)
	assert.Len(t, hooks, 6)
	for _, m := range hooks {
		const body = `{"username":"ana","client_id":"c1","topic":"id/c1","topics":[{"topic":"one/x","qos":0}]}`
		assert.Contains(t, []string{hookOK, hookNext}, c.ask(post(m[2], body, "vernemq-hook: "+m[1])).verdict(), m[1])
	}
}
