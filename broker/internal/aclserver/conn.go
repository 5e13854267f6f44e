package aclserver

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
)

// A listener keeps a bounded number of connections. At the limit it closes an old one, since a
// broker that waits to be accepted gets no answer, and EMQX may then allow.
type listener struct {
	net.Listener
	server *server

	mu   sync.Mutex
	open map[*conn]struct{}
}

func (l *listener) Accept() (net.Conn, error) {
	raw, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &conn{Conn: raw, raw: raw, listener: l}
	if config := l.server.credentials.Load().tls; config != nil {
		c.Conn = tls.Server(raw, config)
	}
	c.standing.Store(int64(time.Since(epoch)))

	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.open) >= l.server.limits.connections {
		l.evict()
	}
	l.open[c] = struct{}{}
	return c, nil
}

func (l *listener) evict() {
	var lowest *conn
	for c := range l.open {
		if lowest == nil || c.standing.Load() < lowest.standing.Load() {
			lowest = c
		}
	}
	delete(l.open, lowest)
	_ = lowest.raw.Close() // Closing TLS could wait for the caller.
	l.server.faults.evicted(lowest)
}

func (l *listener) isEmpty() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.open) == 0
}

// A conn is one caller's connection, above any TLS.
type conn struct {
	net.Conn
	raw      net.Conn
	listener *listener

	// standing says who goes first at the limit: those who have never asked with the right
	// credentials, oldest first, and then those who have asked least lately.
	standing atomic.Int64

	// These belong to the goroutine that serves the connection.
	answering  bool // from the start of the handler until its reply has been sent
	verifiedBy *credentials
	verdict    error
}

var epoch = time.Now()

// trust notes a request with the right credentials.
func (c *conn) trust() { c.standing.Store(1<<62 + int64(time.Since(epoch))) }

type connKey struct{}

func withConn(ctx context.Context, c net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, c)
}

func connOf(r *http.Request) *conn { return r.Context().Value(connKey{}).(*conn) }

func noteState(c net.Conn, state http.ConnState) {
	if state == http.StateIdle {
		c.(*conn).answering = false
	}
}

var errNotHTTP = errors.New("the request is not valid HTTP, or its header is too long")

// Write puts a denial in place of the errors that net/http sends by itself, such as a 431 for a
// long header, for which it has no hook. It closes the connection after each of them.
func (c *conn) Write(p []byte) (int, error) {
	if c.answering {
		return c.Conn.Write(p)
	}
	s := c.listener.server
	reply := s.refuse(&s.unknown, c, route.Fault{Status: http.StatusBadRequest, Err: errNotHTTP})
	_ = c.SetWriteDeadline(time.Now().Add(s.limits.request))
	_, err := fmt.Fprintf(c.Conn, "HTTP/1.1 200 OK\r\nContent-Type: %s\r\nContent-Length: %d\r\nConnection: close\r\n\r\n%s",
		reply.Type, len(reply.Body), reply.Body)
	return len(p), err
}

// CloseWrite lets net/http see a reply off before a close, whose reset could overtake it.
func (c *conn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}

func (c *conn) Close() error {
	err := c.Conn.Close()
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	delete(c.listener.open, c)
	return err
}
