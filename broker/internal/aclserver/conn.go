package aclserver

import (
	"bytes"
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
	dropped  chan struct{} // closed when the listener closes the connection

	entered    atomic.Int64 // the time by the clock, with the phase in its lowest bits
	trusted    atomic.Bool  // It has asked with the right credentials.
	unanswered atomic.Bool  // Something has come since the last write.
	seated     [rooms]atomic.Bool

	// These belong to the goroutine that serves the connection.
	shaken     bool // The TLS handshake has been tried.
	header     int  // what the header that is coming costs so far
	verifiedBy *credentials
	verdict    error
}

type phase int64

const (
	idle      phase = iota // until a header has come
	answering              // from then until the reply has been sent
	phaseBits = 1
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
	if caller := c.(*conn); state == http.StateIdle {
		caller.leave()
		caller.header = 0
		caller.enter(idle)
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
	// With Nagle's algorithm a caller holds back the rest of a request until its start is
	// acknowledged, which the system would put off for 40 ms. A read of one byte awaits
	// nothing: with it net/http watches for a close while a request is answered.
	if len(p) > 1 && c.unanswered.Swap(false) {
		c.listener.server.acknowledge(c.raw)
	}
	read := c.readHeader
	if phase, _ := c.state(); phase == answering || len(p) == 1 {
		read = c.Conn.Read
	}
	n, err := read(p)
	if n > 0 && len(p) > 1 {
		c.unanswered.Store(true)
	}
	return n, err
}

// readHeader reads a little at a time, since net/http keeps a field in many times its length.
func (c *conn) readHeader(p []byte) (int, error) {
	if c.header > usualHeader {
		if err := c.sit(longHeaders); err != nil {
			return 0, err
		}
	}
	n, err := c.Conn.Read(p[:min(len(p), 1<<10)])
	c.header += n + perLine*bytes.Count(p[:n], []byte("\n"))
	return n, err
}

// Write puts a denial in place of the errors that net/http sends by itself, such as a 431 for a
// long header, for which it has no hook. It closes the connection after each of them.
func (c *conn) Write(p []byte) (int, error) {
	c.unanswered.Store(false)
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
	c.leave()
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	delete(c.listener.open, c)
	return err
}
