package aclserver

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestLongRequestsTakeTurns(t *testing.T) {
	t.Parallel()
	padded := func(body string, size int) string { return body + strings.Repeat(" ", size) }
	for name, c := range map[string]struct {
		room    room
		request string
	}{
		"header":  {longHeaders, post("/emqx", emqxPublish, "X: "+strings.Repeat("x", 2*usualHeader))},
		"fields":  {longHeaders, post("/emqx", emqxPublish, strings.Repeat("X: x\r\n", 300)+"X: x")},
		"body":    {longBodies, post("/emqx", padded(emqxPublish, usualBody))},
		"chunks":  {longBodies, chunked("/emqx", padded(emqxPublish, usualBody), jsonHeader)},
		"form":    {longBodies, post("/rabbitmq/user", padded("username=ana", usualBody))},
		"answers": {longBodies, post("/v1/check", strings.Repeat("x\n", 100))},
		"huge":    {hugeBodies, post("/v1/check", padded(`{"op":"Connect"}`, longBody))},
		"payload": {hugeBodies, chunked("/vernemq", padded(hookPublish, longBody), publishHook)},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := start(t, allowAll, func(r *rig) { r.adjust = func(s *server) { s.seats[c.room] = make(chan struct{}, 1) } })
			seats, waiter := r.server.seats[c.room], r.dial()
			seats <- struct{}{}
			go func() { _, _ = waiter.Write([]byte(c.request)) }()
			assert.Equal(t, emqxAllow, r.dial().ask(post("/emqx", emqxPublish)).verdict())
			require.NoError(t, waiter.SetReadDeadline(time.Now().Add(50*time.Millisecond)))
			_, err := waiter.in.Peek(1)
			require.Error(t, err, "it is answered without a seat")
			require.NoError(t, waiter.SetReadDeadline(time.Now().Add(patience)))

			<-seats
			assert.Equal(t, http.StatusOK, waiter.receive().status)
			assert.Equal(t, http.StatusOK, r.dial().ask(c.request).status, "the seat is free again")
			assert.NotContains(t, r.log.String(), "refused")
		})
	}
}

func TestACallerThatLeavesFreesItsSeat(t *testing.T) {
	t.Parallel()
	r := start(t, allowAll)
	c, seats := r.dial(), r.server.seats[hugeBodies]
	c.send(post("/emqx", strings.Repeat(" ", maxBody))[:1000])
	require.Eventually(t, func() bool { return len(seats) == 1 }, patience, time.Millisecond)
	require.NoError(t, c.Close())
	require.Eventually(t, func() bool { return len(seats) == 0 }, patience, time.Millisecond)
}

func TestWaitingForASeatEndsInADenial(t *testing.T) {
	t.Parallel()
	r := start(t, allowAll, func(r *rig) {
		r.adjust = func(s *server) { s.limits.request, s.seats[longBodies] = time.Second, nil }
	})
	assert.Equal(t, emqxDeny, r.dial().ask(post("/emqx", emqxPublish+strings.Repeat(" ", usualBody))).verdict())
	assert.Contains(t, r.log.String(), `status=503 error="too many long requests at once"`)
}
