package store_test

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/fleet/internal/cluster"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

var content = cluster.Content(`DEFINE RULE R WITH PRIORITY 1 FOR Publish ALLOW`, "")

type fixture struct {
	*testing.T
	*store.Store
	ctx     context.Context
	cluster *cluster.Cluster
	js      jetstream.JetStream
	draft   *store.Draft
}

func start(t *testing.T, size int) *fixture {
	t.Helper()
	return startWith(t, cluster.Start, size)
}

func startWith(t *testing.T, start cluster.Starter, size int) *fixture {
	t.Helper()
	t.Parallel()
	c := start(t, size, "")
	nc := cluster.Connect(t, c.URL())
	js, err := jetstream.New(nc)
	require.NoError(t, err)
	draft, err := store.NewDraft(content, nil)
	require.NoError(t, err)
	return &fixture{t, cluster.Open(t, nc, "f"), cluster.Context(t), c, js, draft}
}

func (f *fixture) push() revision.Head { return cluster.Push(f, f.Store, content) }

func (f *fixture) base() store.Base {
	base, err := f.Base(f.ctx)
	require.NoError(f, err)
	return base
}

func (f *fixture) put(subject, value string) {
	_, err := f.js.Publish(f.ctx, subject, []byte(value))
	require.NoError(f, err)
}

func (f *fixture) numbers() (numbers []uint64) {
	history, err := f.History(f.ctx)
	require.NoError(f, err)
	for _, e := range history {
		numbers = append(numbers, e.Number)
	}
	return numbers
}

func (f *fixture) nodes() []store.Node {
	list, err := f.NodeList(f.ctx)
	require.NoError(f, err)
	return list.Nodes
}

// objectSubjects counts the object store's subjects: two for each whole object.
func (f *fixture) objectSubjects() int {
	stream, err := f.js.Stream(f.ctx, "OBJ_f")
	require.NoError(f, err)
	return int(stream.CachedInfo().State.NumSubjects)
}

// Commits that are held back and let go together reach the leader before it has stored any.
func TestOneOfRacingPushesWins(t *testing.T) {
	cluster.OnEach(t, func(t *testing.T, start cluster.Starter) {
		t.Helper()
		f := startWith(t, start, 3)
		for round := range 3 {
			const pushers = 4
			var arrived, done sync.WaitGroup
			arrived.Add(pushers)
			base, heads, errs := f.base(), make([]revision.Head, pushers), make([]error, pushers)
			for i := range errs {
				proxy, arrive := cluster.NewProxy(t, f.cluster.Nodes[i%3].Addr()), sync.OnceFunc(arrived.Done)
				proxy.SetFilter(func(_ bool, data []byte) bool {
					if bytes.Contains(data, []byte("PUB $KV.f.head")) {
						arrive()
						arrived.Wait()
					}
					return true
				})
				st := cluster.Open(t, cluster.Connect(t, proxy.URL()), "f")
				done.Go(func() {
					defer arrive()
					heads[i], errs[i] = st.Push(f.ctx, base, f.draft)
				})
			}
			done.Wait()
			var winners []revision.Head
			for i, err := range errs {
				if err == nil {
					winners = append(winners, heads[i])
				} else {
					require.ErrorIs(t, err, store.ErrConflict)
				}
			}
			require.Equal(t, []revision.Head{f.base().Head}, winners)
			require.EqualValues(t, round+1, winners[0].Number)
			require.Len(t, f.numbers(), round+1)
		}
	})
}

func TestLostAcknowledgement(t *testing.T) {
	f := start(t, 1)
	// loseAnswer returns a store whose connection drops when its commit is answered.
	loseAnswer := func(then func(*cluster.Proxy)) *store.Store {
		proxy := cluster.NewProxy(t, f.cluster.Nodes[0].Addr())
		st := cluster.Open(t, cluster.Connect(t, proxy.URL()), "f")
		proxy.SetFilter(func(toServer bool, data []byte) bool {
			if toServer || !bytes.Contains(data, []byte(`{"stream":"KV_f"`)) {
				return true
			}
			proxy.SetFilter(nil)
			then(proxy)
			return false
		})
		return st
	}

	// The push finds itself in the history, even under a later one.
	lost := make(chan *cluster.Proxy, 1)
	st := loseAnswer(func(p *cluster.Proxy) { p.Cut(true); lost <- p })
	result, base := make(chan error), f.base()
	go func() {
		_, err := st.Push(f.ctx, base, f.draft)
		result <- err
	}()
	proxy := <-lost
	f.push()
	proxy.Cut(false)
	require.NoError(t, <-result)
	require.Equal(t, []uint64{1, 2}, f.numbers())

	// If it cannot find out, it says so, and says what to look for.
	ctx, cancel := context.WithCancel(f.ctx)
	defer cancel()
	_, err := loseAnswer(func(*cluster.Proxy) { cancel() }).Push(ctx, f.base(), f.draft)
	require.ErrorIs(t, err, store.ErrUnknownOutcome)
	require.ErrorContains(t, err, "revision 3 with id "+store.ShortID(f.base().SHA256))

	// A push that never got to its commit is known to have failed.
	_, err = f.Push(ctx, f.base(), f.draft)
	require.ErrorContains(t, err, "nothing was pushed")
	require.NotErrorIs(t, err, store.ErrUnknownOutcome)
	require.Equal(t, []uint64{1, 2, 3}, f.numbers())
}

func TestDamagedUploadIsRepeated(t *testing.T) {
	f := start(t, 1)
	proxy := cluster.NewProxy(t, f.cluster.Nodes[0].Addr())
	var damaged atomic.Bool
	proxy.SetFilter(func(toServer bool, data []byte) bool {
		if i := bytes.Index(data, []byte("\x1f\x8b\x08")); toServer && i >= 0 && !damaged.Swap(true) {
			data[i]++
		}
		return true
	})
	head := cluster.Push(t, cluster.Open(t, cluster.Connect(t, proxy.URL()), "f"), content)
	require.True(t, damaged.Load())
	stored, err := f.Content(f.ctx, head)
	require.NoError(t, err)
	require.Equal(t, content, stored)
}

func TestNumbersRiseWhateverTheHeadHolds(t *testing.T) {
	f := start(t, 1)
	first, err := f.push().Marshal()
	require.NoError(t, err)
	f.push()
	f.put("$KV.f.head", string(first))
	assert.EqualValues(t, 3, f.push().Number)

	kv, err := f.js.KeyValue(f.ctx, "f")
	require.NoError(t, err)
	require.NoError(t, kv.Delete(f.ctx, "head"))
	assert.ErrorContains(t, f.base().Err, "deleted")
	assert.EqualValues(t, 3, f.base().Previous.Number)
	assert.EqualValues(t, 5, f.push().Number)

	// Other keys leave gaps in the stream, first small and then large.
	f.put("$KV.f.other", "x")
	f.put("$KV.f.head", `{"format":3,"revision":20}`)
	assert.EqualValues(t, 21, f.push().Number)
	assert.Equal(t, []uint64{1, 2, 1, 3, 0, 5, 20, 21}, f.numbers())
	for range 3 * store.Kept {
		f.put("$KV.f.other", "x")
	}
	f.push()
	assert.Equal(t, []uint64{1, 2, 1, 3, 0, 5, 20, 21, 22}, f.numbers())

	f.put("$KV.f.head", fmt.Sprintf(`{"format":3,"revision":%d}`, uint64(revision.MaxNumber)))
	_, err = f.Push(f.ctx, f.base(), f.draft)
	assert.ErrorContains(t, err, "is outside 1 to")
}

func TestSweep(t *testing.T) {
	f := start(t, 1)
	stale := f.base()
	for range store.Kept + 2 {
		f.push()
	}
	_, err := f.Push(f.ctx, stale, f.draft)
	require.ErrorIs(t, err, store.ErrConflict)
	objects, err := f.js.ObjectStore(f.ctx, "f")
	require.NoError(t, err)
	// A push that is about to commit, something else's object, and half an upload.
	spared := []string{fmt.Sprintf("%d-%s", store.Kept+3, strings.Repeat("a", 64)), "notes.txt"}
	for _, name := range spared {
		_, err := objects.PutString(f.ctx, name, "x")
		require.NoError(t, err)
	}
	f.put("$O.f.C.unfinished", "x")
	require.Equal(t, 2*(store.Kept+5)+2*(store.Kept+1)+1, f.objectSubjects(), "each push but the first has a descent")

	require.NoError(t, f.Sweep(f.ctx, store.Abandoned))
	require.Equal(t, 2*(store.Kept+3)+1, f.objectSubjects())
	require.NoError(t, f.Sweep(f.ctx, 0))
	require.Equal(t, 2*(store.Kept+3), f.objectSubjects())

	history, err := f.History(f.ctx)
	require.NoError(t, err)
	require.Len(t, history, store.Kept)
	for _, e := range history {
		_, err := f.Content(f.ctx, e.Head)
		require.NoError(t, err)
	}
	for _, name := range spared {
		_, err := objects.GetString(f.ctx, name)
		require.NoError(t, err)
	}

	// A newer format may need any of the objects.
	f.put("$KV.f.head", `{"format":3,"revision":99}`)
	require.NoError(t, f.Sweep(f.ctx, 0))
	require.Equal(t, 2*(store.Kept+3), f.objectSubjects())
}

// NATS 2.9 replays the purge of one subject as that of the whole stream.
func TestRestartAfterSweepLosesNothing(t *testing.T) {
	f := startWith(t, cluster.StartInstalled, 3)
	heads := []revision.Head{f.push(), f.push(), f.push()}
	require.NoError(t, f.Sweep(f.ctx, 0))
	require.Equal(t, 2*(len(heads)+1), f.objectSubjects())
	for _, name := range []string{"retired", "silent"} {
		cluster.Await(t, "a report is taken", func() bool { return f.Report(f.ctx, name, store.Report{}) == nil })
	}
	require.NoError(t, f.Forget(f.ctx, f.nodes()[0]))
	f.cluster.Stop()
	f.cluster.Restart(t)

	// After a write, a leader has replayed all that came before.
	heads = append(heads, f.push())
	cluster.Await(t, "a report is taken", func() bool { return f.Report(f.ctx, "young", store.Report{}) == nil })
	for _, h := range heads {
		_, err := f.Content(f.ctx, h)
		require.NoError(t, err)
	}
	nodes := f.nodes()
	require.Len(t, nodes, 2)
	require.Equal(t, "silent", nodes[0].Name)
}

func TestDescentStaysBounded(t *testing.T) {
	f := start(t, 1)
	old := func(i int) revision.Head { return revision.Head{Number: uint64(i), SHA256: fmt.Sprintf("%012d", i)} }
	const many = 2 * store.Remembered
	var d revision.Descent
	for i := 1; i <= many; i++ {
		d.IDs = append(d.IDs, old(i).SHA256)
	}
	require.NoError(t, f.Report(f.ctx, "away", store.Report{Revision: 7, SHA256: old(7).SHA256}))
	h, _, err := revision.Encode(many+1, content)
	require.NoError(t, err)
	h.Descent, err = store.Put(f.ctx, f.Store, h.Number, d)
	require.NoError(t, err)
	require.NoError(t, f.Commit(f.ctx, store.Entry{}, h))
	h = f.push()
	for i, want := range map[int]error{
		6: store.ErrForked, 7: nil, 8: nil, 7 + revision.Reach: store.ErrForked,
		many + 1 - store.Remembered: store.ErrForked, many + 2 - store.Remembered: nil,
	} {
		assert.Equal(t, want, f.CheckDescent(f.ctx, h, old(i)), i)
	}
}

// One request is spoiled, so that it is answered as by a deposed leader.
func TestStaleAnswerLosesNoDescent(t *testing.T) {
	f := start(t, 1)
	first, _ := f.push(), f.push()
	proxy := cluster.NewProxy(t, f.cluster.Nodes[0].Addr())
	var spoiled atomic.Bool
	proxy.SetFilter(func(_ bool, data []byte) bool {
		const request = `"last_by_subj":"$O.f.M.`
		if i := bytes.Index(data, []byte(request)); i >= 0 && !spoiled.Swap(true) {
			data[i+len(request)] = 'x'
		}
		return true
	})
	third := cluster.Push(t, cluster.Open(t, cluster.Connect(t, proxy.URL()), "f"), content)
	require.True(t, spoiled.Load())
	require.NoError(t, f.CheckDescent(f.ctx, third, first))
}

func TestLostDescentVouchesForNothing(t *testing.T) {
	f := start(t, 1)
	first, _, third := f.push(), f.push(), f.push()
	require.NoError(t, f.CheckDescent(f.ctx, third, first))
	objects, err := f.js.ObjectStore(f.ctx, "f")
	require.NoError(t, err)
	require.NoError(t, objects.Delete(f.ctx, "3-"+third.Descent.SHA256))
	require.ErrorContains(t, f.CheckDescent(f.ctx, third, first), "the object is missing")
	f.push()
	fifth := f.push()
	require.ErrorIs(t, f.CheckDescent(f.ctx, fifth, first), store.ErrForked)
	require.NoError(t, f.CheckDescent(f.ctx, fifth, third))
}

func TestNodes(t *testing.T) {
	f := start(t, 1)
	names := []string{"*", ">", "a b", "a%2Eb", "a.b", "a=2Eb", "a_b", strings.Repeat("é", 127)}
	for i, name := range names {
		require.NoError(t, store.CheckNode(name))
		require.NoError(t, f.Report(f.ctx, name, store.Report{Instance: "old"}))
		require.NoError(t, f.Report(f.ctx, name, store.Report{Instance: "new", Revision: uint64(i), Error: strings.Repeat("\x01", 9999)}))
	}
	nodes, err := f.Nodes(f.ctx)
	require.NoError(t, err)
	require.Len(t, nodes, len(names))
	for i, n := range nodes {
		assert.Equal(t, names[i], n.Name)
		assert.EqualValues(t, i, n.Revision)
		assert.False(t, n.Shared, "a restart is not a second process")
	}

	require.NoError(t, f.Forget(f.ctx, nodes[0]))
	kv, err := f.js.KeyValue(f.ctx, "f_nodes")
	require.NoError(t, err)
	require.NoError(t, kv.Delete(f.ctx, "a_b"))
	require.NoError(t, f.Report(f.ctx, ">", store.Report{Instance: "old"}))
	nodes, err = f.Nodes(f.ctx)
	require.NoError(t, err)
	require.Len(t, nodes, len(names)-2)
	assert.Equal(t, ">", nodes[0].Name)
	assert.True(t, nodes[0].Shared)
}
