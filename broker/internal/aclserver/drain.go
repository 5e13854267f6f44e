package aclserver

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"math"
	"net/http"
	"strings"
	"time"

	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
)

const (
	// quiet is how long a server that is stopping waits for what may be on its way.
	quiet = 10 * time.Millisecond

	// heldReplies is the most bytes of replies that it holds back, so that a caller who sends
	// a request for each reply comes to an end.
	heldReplies = 64 << 10
)

// finish sends the reply to r, answers the requests that follow it, and closes the connection. Only
// the last reply says so. It takes over from net/http, which does not tell what it has read ahead.
func (s *server) finish(w http.ResponseWriter, caller *conn, r *http.Request, reply route.Reply) {
	_, err := io.Copy(io.Discard, r.Body)
	_, buffered, hijackErr := http.NewResponseController(w).Hijack()
	if hijackErr != nil {
		return
	}
	defer caller.Close() //nolint:errcheck // There is nobody to tell.
	source := &io.LimitedReader{R: buffered}
	in, end := bufio.NewReader(source), clock()+s.limits.request
	var out bytes.Buffer
	for {
		_ = caller.SetWriteDeadline(time.Now().Add(2 * s.limits.request))
		source.N = maxHeader
		last := err != nil || r.Close || clock() > end || !caller.sendsMore(in)
		response := http.Response{
			StatusCode: reply.Status, ProtoMajor: 1, ProtoMinor: 1, Request: r, Header: http.Header{}, Close: last,
			ContentLength: int64(len(reply.Body)), Body: io.NopCloser(strings.NewReader(reply.Body)),
		}
		describe(reply, response.Header)
		_ = response.Write(&out)
		if last || out.Len() > heldReplies {
			if _, err := out.WriteTo(caller); err != nil || last {
				break
			}
		}
		caller.leave()
		caller.enter(answering)
		if r, err = http.ReadRequest(in); err != nil {
			reply = s.refuse(&s.unknown, caller, route.Fault{Status: http.StatusBadRequest, Err: errNotHTTP})
			continue
		}
		source.N = math.MaxInt64
		reply = s.reply(caller, r)
		_, err = io.Copy(io.Discard, r.Body)
	}
	// A close with bytes unread sends a reset, which could overtake the replies.
	if errors.Join(caller.CloseWrite(), caller.SetReadDeadline(time.Now().Add(10*quiet))) == nil {
		_, _ = io.Copy(io.Discard, caller.raw)
	}
}

func (c *conn) sendsMore(in *bufio.Reader) bool {
	_ = c.SetReadDeadline(time.Now().Add(quiet))
	_, err := in.Peek(1)
	_ = c.SetReadDeadline(time.Now().Add(c.listener.server.limits.request))
	return err == nil
}
