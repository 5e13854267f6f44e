package aclbroker

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"os"
	"sync"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/listeners"
	"github.com/mochi-mqtt/server/v2/packets"
)

const (
	// patience is how long a connection may take to send its CONNECT, and for how long it
	// may take nothing of what is written to it.
	patience = time.Minute
	// farewell is how long the clients have to take their DISCONNECT when the broker stops.
	farewell = time.Second
	// acceptPause comes after a failure to accept, such as for too many open files.
	acceptPause = 500 * time.Millisecond
)

// A listener stands in for mochi's, which waits without end for a client that is silent
// or does not read, even when it is closed, and gives up at the first failure to accept.
type listener struct {
	socket   net.Listener
	tls      *tls.Config // or nil
	clients  *mqtt.Clients
	sendOff  func(*mqtt.Client, packets.Code) error
	patience time.Duration
	log      *slog.Logger

	open    context.Context // Its end closes every connection.
	cutOff  context.CancelFunc
	mu      sync.Mutex // orders the start of a connection and Close
	running sync.WaitGroup
}

func newListener(server *mqtt.Server, socket net.Listener, config *tls.Config) *listener {
	l := &listener{socket: socket, tls: config, clients: server.Clients, sendOff: server.DisconnectClient, patience: patience}
	l.open, l.cutOff = context.WithCancel(context.Background())
	return l
}

func (*listener) ID() string        { return "mqtt" }
func (*listener) Protocol() string  { return "tcp" }
func (l *listener) Address() string { return l.socket.Addr().String() }

func (l *listener) Init(log *slog.Logger) error {
	l.log = log
	return nil
}

func (l *listener) Serve(establish listeners.EstablishFn) {
	for {
		conn, err := l.socket.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			l.log.Error("cannot accept a connection", "error", err)
			time.Sleep(acceptPause)
			continue
		}
		l.mu.Lock()
		if l.open.Err() == nil {
			l.running.Go(func() { l.serve(conn, establish) })
		} else {
			_ = conn.Close()
		}
		l.mu.Unlock()
	}
}

func (l *listener) serve(raw net.Conn, establish listeners.EstablishFn) {
	defer context.AfterFunc(l.open, func() { _ = raw.Close() })()
	// The server replaces this deadline with the client's keep-alive once it has that.
	_ = raw.SetReadDeadline(time.Now().Add(l.patience))
	var conn net.Conn = impatientConn{raw, l.patience}
	if l.tls != nil {
		conn = tls.Server(conn, l.tls)
	}
	if err := establish(l.ID(), conn); err != nil && l.open.Err() == nil {
		l.log.Warn("connection ended", "remote", raw.RemoteAddr().String(), "error", err)
	}
}

// Close does without the server's way to disconnect clients, which waits for each in
// turn, and deadlocks if one leaves while it lists them.
func (l *listener) Close(listeners.CloseFn) {
	_ = l.socket.Close()
	defer time.AfterFunc(farewell, l.cutOff).Stop()
	var told sync.WaitGroup
	for _, cl := range l.clients.GetAll() {
		if !cl.Closed() {
			told.Go(func() { _ = l.sendOff(cl, packets.ErrServerShuttingDown) })
		}
	}
	told.Wait()
	l.mu.Lock()
	l.cutOff()
	l.mu.Unlock()
	l.running.Wait()
}

// An impatientConn closes when a write makes no headway. Until then the server holds the
// client's lock, for which everyone waits who publishes to it at QoS 1 or 2.
type impatientConn struct {
	net.Conn
	patience time.Duration
}

// SetDeadline leaves writes to their own deadline.
func (c impatientConn) SetDeadline(t time.Time) error { return c.SetReadDeadline(t) }

func (c impatientConn) Write(p []byte) (written int, err error) {
	for {
		_ = c.SetWriteDeadline(time.Now().Add(c.patience))
		n, err := c.Conn.Write(p[written:])
		if written += n; !errors.Is(err, os.ErrDeadlineExceeded) {
			return written, err
		} else if n == 0 {
			return written, errors.Join(err, c.Close())
		}
	}
}
