package fleet_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/nats-io/nkeys"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/internal/cluster"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

// makePipe puts a pipe with no other end in place of any file at path.
func makePipe(t *testing.T, path string) {
	t.Helper()
	require.NoError(t, syscall.Mkfifo(path+".pipe", 0o600))
	require.NoError(t, os.Rename(path+".pipe", path))
}

func TestPipeInPlaceOfALoginHoldsNothingUp(t *testing.T) {
	t.Parallel()
	cert, key := selfSigned(t)
	clientCert, clientKey := selfSigned(t)
	accounts, creds, _ := operator(t)
	user := must(nkeys.CreateUser())
	seed := writeTemp(t, must(user.Seed()))
	for path, c := range map[string]struct {
		config string
		server fleet.Server
	}{
		creds:     {accounts, fleet.Server{Creds: creds}},
		seed:      {fmt.Sprintf("authorization {users: [{nkey: %s}], timeout: 60}", must(user.PublicKey())), fleet.Server{NKey: seed}},
		clientKey: {fmt.Sprintf("tls {cert_file: %q, key_file: %q, timeout: 60}", cert, key), fleet.Server{CA: cert, Cert: clientCert, Key: clientKey}},
	} {
		link := cluster.NewProxy(t, cluster.Start(t, 1, c.config).Nodes[0].Addr())
		conf := config(t, "", "node")
		conf.Server = c.server
		conf.Server.URL = link.URL()
		nc := must(store.Server(conf.Server).Dial(t.Context()))
		head := cluster.Push(t, cluster.Open(t, nc, store.DefaultName), edition("First"))
		nc.Close()
		f := follow(t, conf)
		converge(t, head, "First", f)

		good := must(os.ReadFile(path))
		makePipe(t, path)
		_, err := fleet.Follow(conf)
		require.ErrorContains(t, err, path+" is not a regular file")
		// A second greeting shows that the first try to reconnect has ended.
		var greetings atomic.Int32
		link.SetFilter(func(_ bool, data []byte) bool {
			if bytes.HasPrefix(data, []byte("INFO ")) {
				greetings.Add(1)
			}
			return true
		})
		link.Cut(true)
		link.Cut(false)
		cluster.Await(t, "the follower tries again", func() bool { return greetings.Load() > 1 })
		awaitTrouble(t, f, "the store is unavailable")

		require.NoError(t, os.Rename(writeTemp(t, good), path))
		converge(t, head, "First", f)
	}
}

func TestPipeInPlaceOfTheCacheIsReplaced(t *testing.T) {
	a, conf := startOne(t)
	path := filepath.Join(conf.CacheDir, "topicacl.revision")
	cached := func() bool {
		info, err := os.Stat(path)
		return err == nil && info.Mode().IsRegular()
	}
	makePipe(t, path)
	makePipe(t, path+".new")
	f := follow(t, conf)
	converge(t, a.push("First"), "First", f)
	cluster.Await(t, "the push is cached", cached)
	makePipe(t, path)
	tag(t, newEditor(t, conf.Server.URL), "Revoked")
	cluster.Await(t, "the change is cached", cached)
	f.Close()
	conf.Server.URL = deadURL(t)
	require.EqualValues(t, 2, follow(t, conf).Status().Revision)
}
