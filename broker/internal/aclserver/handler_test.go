package aclserver

import (
	"bufio"
	"io"
	"net/http"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/gate"
)

// A lastReply keeps one reply, without allocating.
type lastReply struct {
	header http.Header
	body   string
}

func (l *lastReply) Header() http.Header         { return l.header }
func (*lastReply) WriteHeader(int)               {}
func (l *lastReply) Write(p []byte) (int, error) { return l.WriteString(string(p)) }

func (l *lastReply) WriteString(s string) (int, error) {
	l.body = s
	return len(s), nil
}

// BenchmarkHandler leaves out net/http and the system, which "brokerbench http" includes.
func BenchmarkHandler(b *testing.B) {
	const user, id, topic = "pump-000417", "pump-000417:gateway-north-2", "own/pump-000417/temp"
	names := strings.NewReplacer("USER", user, "ID", id, "TOPIC", topic, "KEY", strings.ReplaceAll(topic, "/", "."))
	s := start(b, allowAll, func(r *rig) { r.config.Count = false }).server
	for _, c := range []struct{ name, path, header, body, want string }{
		{"emqx", "/emqx", jsonHeader, `{"username":"USER","topic":"TOPIC","retain":"false","peerhost":"10.0.4.7","clientid":"ID","action":"subscribe"}`, emqxAllow},
		{"vernemq publish", "/vernemq", publishHook, `{"username":"USER","mountpoint":"","client_id":"ID","qos":1,"topic":"TOPIC","retain":false}`, hookOK},
		{"vernemq subscribe", "/vernemq", "vernemq-hook: auth_on_subscribe", `{"username":"USER","mountpoint":"","client_id":"ID","topics":[{"topic":"TOPIC","qos":1}]}`, hookOK},
		{"rabbitmq", "/rabbitmq/topic", "TE: ", "username=USER&vhost=%2F&resource=topic&name=amq.topic&permission=write&tags=&routing_key=KEY" +
			"&variable_map.client_id=ID&variable_map.username=USER&variable_map.vhost=%2F", "allow"},
		{"check", "/v1/check", jsonHeader, `{"op":"publish","user":"USER","client_id":"ID","topic":"TOPIC"}`, `{"allowed":true,"reason":"rule","rule":"P"}` + "\n"},
	} {
		b.Run(c.name, func(b *testing.B) {
			text, body := names.Replace(c.body), new(strings.Reader)
			r, err := http.ReadRequest(bufio.NewReader(strings.NewReader(post(c.path, text, c.header))))
			require.NoError(b, err)
			r = r.WithContext(withConn(b.Context(), new(conn)))
			r.Body = io.NopCloser(body)
			w := &lastReply{header: http.Header{}}
			b.ReportAllocs()
			for b.Loop() {
				body.Reset(text)
				s.ServeHTTP(w, r)
			}
			assert.Equal(b, c.want, w.body)
		})
	}
}

func TestARequestsClientHasNoTableOfVerdicts(t *testing.T) {
	const clients, table = 10_000, 2 << 10
	g := start(t, allowAll).server.gate
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for range clients {
		g.Client(gate.Identity{User: "ana", ClientID: "c1"}).Connect()
	}
	runtime.ReadMemStats(&after)
	assert.Less(t, int(after.TotalAlloc-before.TotalAlloc)/clients, table/2)
}
