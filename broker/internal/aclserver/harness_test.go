package aclserver

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/aclserver/rabbitmq"
	"github.com/topicacl/topicacl/broker/internal/mqtttest"
	"github.com/topicacl/topicacl/broker/internal/source"
	"github.com/topicacl/topicacl/gate"
)

const (
	patience = time.Minute
	allowAll = `
DEFINE RULE P WITH PRIORITY 100 FOR Publish ALLOW
DEFINE RULE S WITH PRIORITY 100 FOR Subscribe ALLOW
`
	emqxPublish             = `{"username":"ana","clientid":"c1","action":"publish","topic":"a/b","retain":"false"}`
	hookPublish             = `{"username":"ana","mountpoint":"","client_id":"c1","qos":1,"topic":"a/b","retain":false}`
	jsonHeader, publishHook = "Content-Type: application/json", "vernemq-hook: auth_on_publish"
)

var (
	emqxAllow, emqxDeny = `{"result":"allow"}`, `{"result":"deny"}`
	hookOK, hookNext    = `{"result":"ok"}`, `{"result":"next"}`
	hookDeny            = `{"result":{"error":"not_allowed"}}`
)

// A rig is a running server on loopback. Its options may set the first fields.
type rig struct {
	config source.Config
	files  credentialFiles
	adjust func(*server)

	t       testing.TB
	server  *server
	address string
	log     mqtttest.Log
	stop    context.CancelFunc
	ended   chan struct{}
}

func writeFile(tb testing.TB, text string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "file")
	require.NoError(tb, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func start(tb testing.TB, policy string, options ...func(*rig)) *rig {
	tb.Helper()
	r := &rig{t: tb, config: source.Config{Options: gate.Options{Policy: writeFile(tb, policy), Count: true}}, adjust: func(*server) {}, ended: make(chan struct{})}
	r.config.Users = writeFile(tb, `{"users":{}}`)
	for _, option := range options {
		option(r)
	}
	log := slog.New(slog.NewTextHandler(&r.log, nil))
	r.config.Log = log
	g, rabbit, err := open(r.config, rabbitmq.Config{})
	require.NoError(tb, err)
	tb.Cleanup(g.Close)
	credentials, err := r.files.load()
	require.NoError(tb, err)
	r.server = newServer(g, rabbit, credentials, log)
	r.server.limits.request = patience
	r.adjust(r.server)

	socket, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(tb, err)
	r.address = socket.Addr().String()
	var ctx context.Context
	ctx, r.stop = context.WithCancel(context.Background())
	go func() {
		defer close(r.ended)
		assert.NoError(tb, r.server.run(ctx, socket))
	}()
	tb.Cleanup(func() {
		r.stop()
		<-r.ended
	})
	return r
}

// A caller sends bytes as they are, which an HTTP client would correct.
type caller struct {
	net.Conn
	t  testing.TB
	in *bufio.Reader
}

func newCaller(tb testing.TB, conn net.Conn) *caller {
	tb.Helper()
	tb.Cleanup(func() { _ = conn.Close() })
	require.NoError(tb, conn.SetDeadline(time.Now().Add(patience)))
	return &caller{conn, tb, bufio.NewReader(conn)}
}

func (r *rig) dial() *caller {
	conn, err := net.Dial("tcp", r.address)
	require.NoError(r.t, err)
	return newCaller(r.t, conn)
}

type response struct {
	status int
	header http.Header
	body   string
	closes bool
}

func (c *caller) send(text string) {
	_, err := io.WriteString(c, text)
	require.NoError(c.t, err)
}

func (c *caller) receive() response {
	reply, err := http.ReadResponse(c.in, nil)
	require.NoError(c.t, err)
	body, err := io.ReadAll(reply.Body)
	require.NoError(c.t, err)
	require.NoError(c.t, reply.Body.Close())
	return response{reply.StatusCode, reply.Header, string(body), reply.Close}
}

func (c *caller) ask(text string) response {
	c.send(text)
	return c.receive()
}

// verdict returns the body of a reply that a broker would take for one.
func (r response) verdict() string {
	if r.status != http.StatusOK || r.header.Get("Content-Type") != "application/json" {
		return fmt.Sprint("no verdict: ", r)
	}
	return r.body
}

func (c *caller) awaitClose() {
	_, err := io.Copy(io.Discard, c.in)
	require.NotErrorIs(c.t, err, os.ErrDeadlineExceeded)
}

func message(method, path, body string, headers ...string) string {
	text := fmt.Sprintf("%s %s HTTP/1.1\r\nHost: test\r\nContent-Length: %d\r\n", method, path, len(body))
	for _, header := range headers {
		text += header + "\r\n"
	}
	return text + "\r\n" + body
}

func post(path, body string, headers ...string) string {
	return message(http.MethodPost, path, body, headers...)
}

func get(path string) string { return message(http.MethodGet, path, "") }

func chunked(path, body string, header string) string {
	return fmt.Sprintf("POST %s HTTP/1.1\r\nHost: test\r\nTransfer-Encoding: chunked\r\n%s\r\n\r\n%x\r\n%s\r\n0\r\n\r\n", path, header, len(body), body)
}
