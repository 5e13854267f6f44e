package main

import (
	"bytes"
	"io"
	"net"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/fleet/internal/cluster"
)

func history(t *testing.T, flags ...string) error {
	t.Helper()
	root := newRootCommand()
	root.SetArgs(append([]string{"history"}, flags...))
	root.SetOut(io.Discard)
	root.SetErr(io.Discard)
	return root.ExecuteContext(cluster.Context(t))
}

func TestServersThatNeverAnswer(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close() //nolint:errcheck // Nothing was written.
	err = history(t, "--server", listener.Addr().String(), "--timeout", "100ms")
	require.ErrorContains(t, err, "the store is unavailable: connect to NATS")
}

func TestRefusedLoginIsNotRetried(t *testing.T) {
	url := cluster.Start(t, 1, "authorization {token: right, timeout: 60}").URL()
	err := history(t, "--server", url, "--token", "wrong", "--timeout", "1h")
	require.EqualError(t, err, "connect to NATS: nats: Authorization Violation")
}

func TestTooOldAServer(t *testing.T) {
	proxy := cluster.NewProxy(t, cluster.Start(t, 1, "").Nodes[0].Addr())
	proxy.SetFilter(func(toServer bool, data []byte) bool {
		if _, version, found := bytes.Cut(data, []byte(`"version":"`)); found && !toServer {
			copy(version, "2.08")
		}
		return true
	})
	require.EqualError(t, history(t, "--server", proxy.URL()), "the NATS server is version 2.8, and a fleet needs 2.9 or later")
}
