package cluster

import (
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// A Proxy relays loopback connections to a test's server, and can cut them.
type Proxy struct {
	listener net.Listener

	mu     sync.Mutex
	target string // "" while there is no server
	cut    bool
	filter Filter
	rate   int // in bytes a second, or 0
	conns  map[net.Conn]bool
}

// A Filter sees each piece of a stream, and says whether to relay it. If not, the
// connection is closed.
type Filter func(toServer bool, data []byte) bool

// NewProxy returns a proxy for a host and port.
func NewProxy(tb testing.TB, target string) *Proxy {
	tb.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(tb, err)
	p := &Proxy{listener: listener, target: target, conns: map[net.Conn]bool{}}
	tb.Cleanup(func() {
		_ = listener.Close()
		p.Cut(true)
	})
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.serve(client)
		}
	}()
	return p
}

// Addr returns the proxy's host and port.
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

// URL returns the proxy's URL.
func (p *Proxy) URL() string { return "nats://" + p.Addr() }

// Cut drops the connections and refuses new ones, or accepts them again.
func (p *Proxy) Cut(cut bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.cut = cut; cut {
		p.drop()
	}
}

// SetFilter sets the filter, which may be nil.
func (p *Proxy) SetFilter(f Filter) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.filter = f
}

// SetRate slows each direction of a connection to so many bytes a second.
func (p *Proxy) SetRate(rate int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rate = rate
}

func (p *Proxy) retarget(target string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.target = target
	p.drop()
}

func (p *Proxy) drop() {
	for conn := range p.conns {
		_ = conn.Close()
	}
	clear(p.conns)
}

func (p *Proxy) serve(client net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.cut && p.target != "" {
		if server, err := net.Dial("tcp", p.target); err == nil {
			p.conns[client], p.conns[server] = true, true
			go p.relay(server, client, true)
			go p.relay(client, server, false)
			return
		}
	}
	_ = client.Close()
}

func (p *Proxy) relay(to, from net.Conn, toServer bool) {
	buf := make([]byte, 64<<10)
	for {
		p.mu.Lock()
		rate := p.rate
		p.mu.Unlock()
		if rate > 0 {
			buf = buf[:min(len(buf), rate/10+1)]
		}
		n, err := from.Read(buf)
		if rate > 0 {
			time.Sleep(time.Duration(n) * time.Second / time.Duration(rate))
		}
		p.mu.Lock()
		filter := p.filter
		p.mu.Unlock()
		if err != nil || filter != nil && !filter(toServer, buf[:n]) {
			break
		}
		if _, err := to.Write(buf[:n]); err != nil {
			break
		}
	}
	_, _ = to.Close(), from.Close()
}
