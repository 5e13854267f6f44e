package store

import (
	"cmp"
	"math"
	"net"
	"time"

	"github.com/nats-io/nats.go"
)

// tolerateSlowLinks has a connection given up when no byte has come for as long as its pings may
// take. The client library would count the pings themselves, whose answers queue behind a download.
// A dialer that the caller has given is left as it is.
func tolerateSlowLinks(o *nats.Options) {
	if o.CustomDialer != nil || o.PingInterval <= 0 || o.MaxPingsOut > 100 {
		return
	}
	o.CustomDialer = &dialer{cmp.Or(o.Dialer, &net.Dialer{Timeout: o.Timeout}), time.Duration(o.MaxPingsOut+1) * o.PingInterval}
	o.MaxPingsOut = math.MaxInt
}

type dialer struct {
	*net.Dialer
	silence time.Duration
}

func (d *dialer) Dial(network, address string) (net.Conn, error) {
	conn, err := d.Dialer.Dial(network, address)
	if err != nil {
		return nil, err
	}
	return &link{conn, d.silence}, nil
}

// A link is a connection that closes itself after a silence.
type link struct {
	net.Conn
	silence time.Duration
}

func (l *link) Read(p []byte) (int, error) {
	defer time.AfterFunc(l.silence, func() { _ = l.Close() }).Stop()
	return l.Conn.Read(p)
}
