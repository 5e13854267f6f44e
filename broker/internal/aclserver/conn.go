package aclserver

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
)

// A conn is one caller's connection, above any TLS.
type conn struct {
	net.Conn
	raw      net.Conn
	listener *listener

	entered atomic.Int64 // the time by the clock, with the phase in its lowest bits
	trusted atomic.Bool  // It has asked with the right credentials.

	// These belong to the goroutine that serves the connection.
	shaken     bool // The TLS handshake has been tried.
	verifiedBy *credentials
	verdict    error
}

type phase int64

const (
	opening   phase = iota // until the first header has come
	answering              // from a header until the reply has been sent
	idle                   // until the next header has come
	phaseBits = 3
)

var epoch = time.Now()

func clock() time.Duration { return time.Since(epoch) }

func (c *conn) enter(p phase) { c.entered.Store(int64(clock())&^phaseBits | int64(p)) }

func (c *conn) state() (_ phase, since time.Duration) {
	entered := c.entered.Load()
	return phase(entered & phaseBits), time.Duration(entered)
}

// standing is higher for a connection that is more worth keeping.
func (c *conn) standing() int64 {
	if c.trusted.Load() {
		return 1<<62 + c.entered.Load()
	}
	return c.entered.Load()
}

type connKey struct{}

func withConn(ctx context.Context, c net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, c)
}

func connOf(r *http.Request) *conn { return r.Context().Value(connKey{}).(*conn) }

func noteState(c net.Conn, state http.ConnState) {
	if state == http.StateIdle {
		c.(*conn).enter(idle)
	}
}

var errNotHTTP = errors.New("the request is not valid HTTP, or its header is too long")

// Read logs a handshake that fails, as net/http does only for TLS that it can see.
func (c *conn) Read(p []byte) (int, error) {
	if secure, ok := c.Conn.(*tls.Conn); ok && !c.shaken {
		c.shaken = true
		if err := secure.Handshake(); err != nil && !errors.Is(err, io.EOF) {
			c.listener.server.faults.warn("the TLS handshake failed", c, "error", err)
		}
	}
	return c.Conn.Read(p)
}

// Write puts a denial in place of the errors that net/http sends by itself, such as a 431 for a
// long header, for which it has no hook. It closes the connection after each of them.
func (c *conn) Write(p []byte) (int, error) {
	if phase, _ := c.state(); phase == answering {
		return c.Conn.Write(p)
	}
	if secure, ok := c.Conn.(*tls.Conn); ok && !secure.ConnectionState().HandshakeComplete {
		return 0, net.ErrClosed
	}
	s, fault := c.listener.server, route.Fault{Status: http.StatusBadRequest, Err: errNotHTTP}
	reply := s.refuse(&s.unknown, c, fault)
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
