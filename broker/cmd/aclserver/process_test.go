//go:build unix

package main

import (
	"context"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
)

var allow, deny = `{"result":"allow"}`, `{"result":"deny"}`

// A process is aclserver on the socket of a directory, with that directory's files.
type process struct {
	*exec.Cmd
	t   *testing.T
	log mqtttest.Log
}

func newDir(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "aclserver") // A test's own could be too long for a socket.
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, os.RemoveAll(dir)) })
	write(t, dir, "policy.lot", "DEFINE RULE Any WITH PRIORITY 1 FOR Publish ALLOW")
	write(t, dir, "token", "first")
	return dir
}

func write(t *testing.T, dir, name, text string) {
	t.Helper()
	require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
}

func start(t *testing.T, dir string, args ...string) *process {
	t.Helper()
	args = append(args, "--listen=unix:socket", "--policy=policy.lot", "--token-file=token")
	p := &process{Cmd: exec.Command("aclserver", args...), t: t}
	p.Dir, p.Stderr = dir, &p.log
	require.NoError(t, p.Start())
	t.Cleanup(func() { _, _ = p.Process.Kill(), p.Wait() })
	return p
}

func (p *process) await(text string, times int) {
	require.Eventually(p.t, func() bool { return strings.Count(p.log.String(), text) >= times }, time.Minute, time.Millisecond, "%s\n%s", text, &p.log)
}

func (p *process) publish(token string) string {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(context.Context, string, string) (net.Conn, error) {
		return net.Dial("unix", filepath.Join(p.Dir, "socket"))
	}}}
	reply, err := client.Post("http://emqx:"+token+"@localhost/emqx", "application/json",
		strings.NewReader(`{"username":"ana","clientid":"c1","action":"publish","topic":"a"}`))
	require.NoError(p.t, err)
	defer reply.Body.Close() //nolint:errcheck // It is only read.
	body, err := io.ReadAll(reply.Body)
	require.NoError(p.t, err)
	return string(body)
}

func TestSocket(t *testing.T) {
	t.Parallel()
	dir := newDir(t)
	socket := filepath.Join(dir, "socket")
	first := start(t, dir)
	first.await("listening", 1)
	info, err := os.Stat(socket)
	require.NoError(t, err)
	assert.Equal(t, fs.ModeSocket|0o660, info.Mode())

	rival := start(t, dir)
	assert.EqualError(t, rival.Wait(), "exit status 2")
	assert.Contains(t, rival.log.String(), "in use by another server")
	assert.Equal(t, allow, first.publish("first"))

	require.NoError(t, first.Process.Kill())
	require.Error(t, first.Wait())
	require.FileExists(t, socket)
	heir := start(t, dir)
	heir.await("listening", 1)
	assert.Equal(t, allow, heir.publish("first"))

	require.NoError(t, heir.Process.Signal(syscall.SIGTERM))
	require.NoError(t, heir.Wait())
	assert.NoFileExists(t, socket)
}

func TestHangup(t *testing.T) {
	t.Parallel()
	dir := newDir(t)
	p := start(t, dir, "--watch=false")
	p.await("listening", 1)

	write(t, dir, "token", "second")
	require.NoError(t, p.Process.Signal(syscall.SIGHUP))
	p.await("policy loaded", 2)
	assert.Equal(t, deny, p.publish("first"))
	assert.Equal(t, allow, p.publish("second"))

	write(t, dir, "token", "")
	write(t, dir, "policy.lot", "DEFINE RULE")
	require.NoError(t, p.Process.Signal(syscall.SIGHUP))
	p.await("reload refused", 2)
	assert.Equal(t, deny, p.publish(""))
	assert.Equal(t, allow, p.publish("second"))
}

func TestWatchAndMetrics(t *testing.T) {
	t.Parallel()
	dir := newDir(t)
	p := start(t, dir, "--metrics=127.0.0.1:0", "--count")
	p.await("listening", 1)
	assert.Equal(t, allow, p.publish("first"))
	write(t, dir, "policy.lot", "DEFINE RULE None WITH PRIORITY 1 FOR Publish DENY")
	p.await("policy loaded", 2)
	assert.Equal(t, deny, p.publish("first"))
	assert.Equal(t, deny, p.publish("wrong"))

	reply, err := http.Get(regexp.MustCompile(`http://127\S+`).FindString(p.log.String()))
	require.NoError(t, err)
	defer reply.Body.Close() //nolint:errcheck // It is only read.
	page, err := io.ReadAll(reply.Body)
	require.NoError(t, err)
	for _, line := range []string{
		`topicacl_decisions_total{op="publish",outcome="allow"} 1`,
		`topicacl_rule_decisions_total{outcome="deny",rule="None"} 1`,
		`topicacl_refused_requests_total{route="emqx",status="401"} 1`,
	} {
		assert.Contains(t, string(page), line)
	}
}
