package aclserver

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
)

// A listener bounds the number of connections.
type listener struct {
	net.Listener
	server *server

	mu   sync.Mutex
	open map[*conn]struct{}
}

// Accept closes an old connection at the limit, since a broker that waits to be accepted gets
// no answer, and EMQX may then allow.
func (l *listener) Accept() (net.Conn, error) {
	raw, err := l.Listener.Accept()
	for errors.Is(err, syscall.EMFILE) && l.makeRoom(1) { // The system's limit is the lower.
		raw, err = l.Listener.Accept()
	}
	if errors.Is(err, os.ErrDeadlineExceeded) { // See stop.
		return nil, net.ErrClosed
	} else if err != nil {
		return nil, err
	}
	c := &conn{Conn: raw, raw: raw, listener: l, dropped: make(chan struct{})}
	if config := l.server.credentials.Load().tls; config != nil {
		c.Conn = tls.Server(raw, config)
	}
	c.enter(idle)

	l.makeRoom(l.server.limits.connections)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open[c] = struct{}{}
	return c, nil
}

// stop ends Accept once it has taken the connections that wait, which a close would reset.
func (l *listener) stop() {
	if socket, ok := l.Listener.(interface{ SetDeadline(time.Time) error }); !ok || socket.SetDeadline(time.Now().Add(quiet)) != nil {
		_ = l.Close()
	}
}

// makeRoom closes a connection if that many are open, and reports whether it did. It takes the
// one that has been still for longest, among those without the right credentials if there are any.
func (l *listener) makeRoom(limit int) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.open) < limit {
		return false
	}
	var first *conn
	for c := range l.open {
		if first == nil || c.standing() < first.standing() {
			first = c
		}
	}
	l.drop(first)
	l.server.faults.warn("too many connections, so an old one is closed", first)
	return true
}

func (l *listener) drop(c *conn) {
	delete(l.open, c)
	close(c.dropped)
	_ = c.raw.Close() // Closing TLS could wait for the caller.
}

func (l *listener) isEmpty() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.open) == 0
}

// dropStill closes the connections that have no request, and have been still for a while.
func (l *listener) dropStill() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for c := range l.open {
		if phase, since := c.state(); phase != answering && clock()-since > 10*quiet {
			l.drop(c)
		}
	}
}
