package aclserver

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"runtime"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
	"github.com/topicacl/topicacl/broker/internal/source"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/fleettest"
	"github.com/topicacl/topicacl/gate"
)

// The policy allows everything, so each denial is the fault's.
func TestEMQXAlwaysGetsAVerdict(t *testing.T) {
	t.Parallel()
	r := start(t, allowAll)
	good := post("/emqx", emqxPublish, jsonHeader)
	padded := emqxPublish + strings.Repeat(" ", maxBody)
	for name, request := range map[string]string{
		"GET":               get("/emqx?username=ana&clientid=c1&action=publish&topic=a"),
		"bare GET":          get("/emqx"),
		"PUT":               message(http.MethodPut, "/emqx", emqxPublish),
		"OPTIONS *":         message(http.MethodOptions, "*", "", "Keep-Alive: timeout=30"),
		"trailing slash":    post("/emqx/", emqxPublish),
		"double slash":      post("//emqx", emqxPublish),
		"dots":              post("/x/../emqx", emqxPublish),
		"capitals":          post("/EMQX", emqxPublish),
		"root":              post("/", emqxPublish),
		"health":            post("/healthz", emqxPublish),
		"GET elsewhere":     get("/auth?username=ana"),
		"bare GET by EMQX":  message(http.MethodGet, "/auth/ana", "", "Keep-Alive: timeout=30"),
		"form":              post("/emqx", "username=ana&clientid=c1&action=publish&topic=a", "Content-Type: application/x-www-form-urlencoded"),
		"empty":             post("/emqx", "", jsonHeader),
		"long body":         post("/emqx", padded),
		"long chunked body": chunked("/emqx", padded, jsonHeader),
		"broken chunk":      strings.Replace(chunked("/emqx", emqxPublish, jsonHeader), "\r\n0\r\n", "\r\nzz\r\n", 1),
		"browser":           post("/emqx", emqxPublish, "Origin: null"),
		"long header":       post("/emqx", emqxPublish, "X-User: "+strings.Repeat("a", 2*maxHeader)),
		"long query":        get("/emqx?topic=" + strings.Repeat("a", 2*maxHeader)),
		"control in header": post("/emqx", emqxPublish, "X-User: a\x01"),
		"bad escape":        post("/emqx%zz", emqxPublish),
		"space in path":     post("/em qx", emqxPublish),
		"two lengths":       post("/emqx", emqxPublish, "Content-Length: 1"),
		"encoding":          post("/emqx", emqxPublish, "Transfer-Encoding: gzip"),
		"expectation":       post("/emqx", emqxPublish, "Expect: nothing"),
		"no host":           strings.Replace(good, "Host: test\r\n", "", 1),
		"version":           strings.Replace(good, "HTTP/1.1", "HTTP/3.0", 1),
	} {
		assert.Equal(t, emqxDeny, r.dial().ask(request).verdict(), name)
		used := r.dial()
		require.Equal(t, emqxAllow, used.ask(good).verdict())
		reply := used.ask(request)
		assert.Equal(t, emqxDeny, reply.verdict(), name)
		if !reply.closes {
			assert.Equal(t, emqxAllow, used.ask(good).verdict(), "after %s", name)
		}
	}
	assert.Equal(t, emqxAllow, r.dial().ask(chunked("/emqx", emqxPublish, jsonHeader)).verdict())
}

func TestPipelinedRequestsAreAnsweredInOrder(t *testing.T) {
	t.Parallel()
	c := start(t, allowAll).dial()
	c.send(post("/emqx", emqxPublish) + message(http.MethodPut, "/emqx", emqxPublish) + post("/emqx", emqxPublish) + "junk\r\n\r\n")
	for _, want := range []string{emqxAllow, emqxDeny, emqxAllow, emqxDeny} {
		assert.Equal(t, want, c.receive().verdict())
	}
}

func TestEachRouteDeniesInItsOwnTerms(t *testing.T) {
	t.Parallel()
	r := start(t, allowAll)
	c := r.dial()
	assert.Equal(t, hookDeny, c.ask(post("/vernemq/", hookPublish, publishHook)).verdict())
	assert.Equal(t, hookDeny, c.ask(post("/hooks", hookPublish, publishHook)).verdict())
	assert.Equal(t, "deny", c.ask(post("/rabbitmq/other", "username=ana")).body)
	reply := c.ask(get("/v1/check"))
	assert.Equal(t, http.StatusMethodNotAllowed, reply.status)
	assert.Equal(t, "POST", reply.header.Get("Allow"))
	assert.JSONEq(t, `{"allowed":false,"reason":"invalid","rule":"","error":"the method is not POST"}`, reply.body)
	assert.Equal(t, http.StatusRequestEntityTooLarge, c.ask(post("/v1/check", strings.Repeat(" ", maxBody+1))).status)
	assert.Contains(t, r.log.String(), `msg="request refused" route=vernemq status=404 error="no such path: \"/hooks\""`)

	registry := prometheus.NewRegistry()
	registry.MustRegister(r.server.faults.count)
	families, err := registry.Gather()
	require.NoError(t, err)
	counts := map[string]float64{}
	for _, m := range families[0].GetMetric() {
		counts[m.GetLabel()[0].GetValue()+" "+m.GetLabel()[1].GetValue()] = m.GetCounter().GetValue()
	}
	assert.Equal(t, map[string]float64{"vernemq 404": 2, "rabbitmq 404": 1, "v1 405": 1, "v1 413": 1}, counts)
}

func TestPanicIsADenial(t *testing.T) {
	t.Parallel()
	r := start(t, allowAll, func(r *rig) {
		r.adjust = func(s *server) {
			s.routes["emqx"].Answers["/emqx"] = func(*gate.Gate, http.Header, string) (route.Reply, error) { panic("oops") }
		}
	})
	assert.Equal(t, emqxDeny, r.dial().ask(post("/emqx", emqxPublish)).verdict())
	assert.Contains(t, r.log.String(), "value=oops")
}

func TestProbes(t *testing.T) {
	t.Parallel()
	c := start(t, allowAll).dial()
	for path, want := range map[string]int{"/healthz": 200, "/readyz": 200, "/ready": 404, "/": 404} {
		assert.Equal(t, want, c.ask(get(path)).status, path)
	}
}

func TestReadyOnceTheFleetGivesAPolicy(t *testing.T) {
	t.Parallel()
	store, cache := fleettest.Start(t), t.TempDir()
	follow := func(r *rig) {
		r.config = source.Config{Fleet: &fleet.Config{Server: fleet.Server{URL: store.URL()}, CacheDir: cache}}
	}
	r := start(t, "", follow)
	c := r.dial()
	for path, want := range map[string]int{"/healthz": 200, "/readyz": 503, "/readyz?verbose": 503} {
		assert.Equal(t, want, c.ask(get(path)).status, path)
	}
	assert.Equal(t, emqxDeny, c.ask(post("/emqx", emqxPublish)).verdict())
	assert.Equal(t, hookDeny, c.ask(post("/vernemq", hookPublish, "vernemq-hook: auth_on_register")).verdict())
	assert.Equal(t, http.StatusServiceUnavailable, c.ask(post("/v1/check", `{"op":"Connect"}`)).status)

	store.Push(t, allowAll, `{"users":{}}`)
	require.Eventually(t, r.server.gate.Ready, patience, time.Millisecond)
	assert.Equal(t, http.StatusOK, c.ask(get("/readyz")).status)
	assert.Equal(t, emqxAllow, c.ask(post("/emqx", emqxPublish)).verdict())

	r.server.gate.Close()
	store.Stop()
	assert.Equal(t, http.StatusOK, start(t, "", follow).dial().ask(get("/readyz")).status, "from the cache")
}

// The idle limit is the longer, and a caller that takes no reply has twice the time of a request.
func TestTimeLimits(t *testing.T) {
	t.Parallel()
	const limit = 300 * time.Millisecond
	r := start(t, allowAll, func(r *rig) { r.adjust = func(s *server) { s.limits.request, s.limits.idle = limit, patience } })
	request, began := post("/emqx", emqxPublish), time.Now()
	pooled, silent := r.dial(), r.dial()
	assert.Equal(t, emqxAllow, pooled.ask(request).verdict())
	silent.awaitClose()
	assert.GreaterOrEqual(t, time.Since(began), limit)
	time.Sleep(2 * limit)
	assert.Equal(t, emqxAllow, pooled.ask(request).verdict())

	deaf, long := r.dial(), post("/v1/check", strings.Repeat("x\n", 5000))
	var err error
	for i := 0; err == nil && i < 5000; i++ {
		_, err = deaf.Write([]byte(long))
	}
	require.Error(t, err)
	assert.NotErrorIs(t, err, os.ErrDeadlineExceeded, "the server closes it")
}

func TestSlowCallers(t *testing.T) {
	t.Parallel()
	r := start(t, allowAll, func(r *rig) {
		r.adjust = func(s *server) { s.limits.request, s.limits.idle = time.Second, time.Second }
	})
	request := post("/emqx", emqxPublish)
	silent, slowHeader, slowBody, done := r.dial(), r.dial(), r.dial(), r.dial()
	slowHeader.send(request[:20])
	slowBody.send(request[:len(request)-1])
	assert.Equal(t, emqxAllow, done.ask(request).verdict())
	assert.Equal(t, emqxDeny, slowBody.receive().verdict())
	assert.Contains(t, r.log.String(), "status=408")
	for _, c := range []*caller{silent, slowHeader, slowBody, done} {
		c.awaitClose()
	}
}

func TestStrangersCannotCrowdOutABroker(t *testing.T) {
	t.Parallel()
	r := start(t, allowAll, func(r *rig) {
		r.files.token = writeFile(t, "secret")
		r.adjust = func(s *server) { s.limits.connections = 3 }
	})
	request := post("/emqx", emqxPublish, "Authorization: Bearer secret")
	broker := func() *caller {
		c := r.dial()
		require.Equal(t, emqxAllow, c.ask(request).verdict())
		return c
	}
	first := broker()
	var strangers []*caller
	for range 10 {
		strangers = append(strangers, r.dial())
		require.Equal(t, emqxDeny, strangers[len(strangers)-1].ask(post("/emqx", emqxPublish)).verdict())
	}
	broker()
	broker()
	for _, c := range strangers {
		c.awaitClose()
	}
	assert.Equal(t, emqxAllow, first.ask(request).verdict())
	broker() // Nor does a broker wait when all the others are brokers.
}

// A fullListener has no file descriptor for a connection until one is closed.
type fullListener struct {
	net.Listener
	holder net.Conn
}

func (l fullListener) Accept() (net.Conn, error) {
	if l.holder.SetDeadline(time.Time{}) == nil {
		return nil, &net.OpError{Op: "accept", Err: syscall.EMFILE}
	}
	fresh, _ := net.Pipe()
	return fresh, nil
}

func TestOutOfFileDescriptors(t *testing.T) {
	t.Parallel()
	old, _ := net.Pipe()
	l := &listener{Listener: fullListener{holder: old}, server: start(t, allowAll).server, open: map[*conn]struct{}{}}
	_, err := l.Accept()
	assert.ErrorIs(t, err, syscall.EMFILE, "with nothing to close")
	l.open[&conn{Conn: old, raw: old, dropped: make(chan struct{})}] = struct{}{}
	_, err = l.Accept()
	assert.NoError(t, err)
}

func TestDrain(t *testing.T) {
	t.Parallel()
	r := start(t, allowAll, func(r *rig) { r.adjust = func(s *server) { s.limits.farewell = patience } })
	request := post("/emqx", emqxPublish)
	midway, pooled, prober := r.dial(), r.dial(), r.dial()
	midway.send(request[:len(request)-1])
	pooled.ask(request)
	require.Equal(t, http.StatusOK, prober.ask(get("/readyz")).status)

	r.stop()
	require.Eventually(t, func() bool { return strings.Contains(r.log.String(), "stopping") }, patience, time.Millisecond)
	assert.Equal(t, http.StatusServiceUnavailable, prober.ask(get("/readyz")).status)
	for _, reply := range []response{pooled.ask(request), midway.ask("}")} {
		assert.Equal(t, emqxAllow, reply.verdict())
		assert.True(t, reply.closes)
	}
	<-r.ended
}

func TestDrainAnswersPipelinedRequests(t *testing.T) {
	t.Parallel()
	const requests = 1000 // whose replies are more than is held back
	for _, farewell := range []time.Duration{0, patience} {
		r := start(t, allowAll, func(r *rig) { r.adjust = func(s *server) { s.limits.farewell = farewell } })
		c, first := r.dial(), post("/emqx", emqxPublish, "Expect: 100-continue")
		require.Equal(t, http.StatusContinue, c.ask(strings.TrimSuffix(first, emqxPublish)).status)
		r.stop()
		require.Eventually(t, func() bool { return strings.Contains(r.log.String(), "stopping") }, patience, time.Millisecond)
		pair := post("/emqx", "junk") + chunked("/emqx", emqxPublish, jsonHeader)
		c.send(emqxPublish + strings.Repeat(pair, requests/2))
		for i := range requests + 1 {
			reply := c.receive()
			require.Equal(t, []string{emqxAllow, emqxDeny}[i%2], reply.verdict())
			require.Equal(t, i == requests, reply.closes)
		}
		<-r.ended
	}
}

func TestTheStartOfARequestIsAcknowledged(t *testing.T) {
	t.Parallel()
	var acknowledged atomic.Int64
	c := start(t, allowAll, func(r *rig) {
		r.adjust = func(s *server) {
			s.acknowledge = func(raw net.Conn) {
				acknowledge(raw)
				acknowledged.Add(1)
			}
		}
	}).dial()
	request := post("/emqx", emqxPublish)
	for i, piece := range []string{request[:10], request[10 : len(request)-len(emqxPublish)], emqxPublish[:10]} {
		c.send(piece)
		require.Eventually(t, func() bool { return acknowledged.Load() == int64(i+1) }, patience, time.Millisecond)
	}
	assert.Equal(t, emqxAllow, c.ask(emqxPublish[10:]).verdict())
	assert.Equal(t, emqxAllow, c.ask(request).verdict())
	assert.EqualValues(t, 3, acknowledged.Load(), "a whole request costs nothing more")
}

func TestRequestOutlastsTheFarewell(t *testing.T) {
	t.Parallel()
	r := start(t, allowAll, func(r *rig) { r.adjust = func(s *server) { s.limits.farewell = 0 } })
	midway, pooled := r.dial(), r.dial()
	pooled.ask(post("/emqx", emqxPublish))
	request := post("/emqx", emqxPublish, "Expect: 100-continue")
	require.Equal(t, http.StatusContinue, midway.ask(strings.TrimSuffix(request, emqxPublish)).status)
	r.stop()
	pooled.awaitClose()
	assert.Equal(t, emqxAllow, midway.ask(emqxPublish).verdict())
}

func TestMemoryDoesNotGrowWithNames(t *testing.T) {
	c := start(t, allowAll+`DEFINE RULE R WITH PRIORITY 1 FOR Publish IF USER MATCHES REGEX "^1" THEN DENY`).dial()
	padding, n := strings.Repeat("x", 1000), 0
	heapAfter := func(names int) int {
		for range names {
			n++
			own := strings.NewReplacer("ana", fmt.Sprint(n, padding), "c1", fmt.Sprint(n, padding), "a/b", fmt.Sprint(n, padding))
			c.send(post("/emqx", own.Replace(emqxPublish)) + post("/vernemq", own.Replace(hookPublish), publishHook) +
				post("/v1/check", own.Replace(`{"op":"publish","user":"ana","client_id":"c1","topic":"a/b"}`)) + post(own.Replace("/ana"), ""))
			for range 4 {
				require.Equal(t, http.StatusOK, c.receive().status)
			}
		}
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	before := heapAfter(50)
	assert.Less(t, heapAfter(1000)-before, 500*len(padding), "half of one name for each client")
}
