package main

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"sync/atomic"
	"time"
)

// An exchange is a whole request, and a part of the right reply.
type exchange struct{ request, verdict []byte }

// An httpLoad sends a ring of requests to one server. It shares the processors with that,
// so it sends prepared bytes and parses as little as it can.
type httpLoad struct {
	server *process
	ring   []exchange
	check  bool // each verdict
	sent   atomic.Int64
}

// connections each have one request at a time.
const connections = 8

func (l *httpLoad) run(length time.Duration) (sample, error) {
	conns := make([]net.Conn, connections)
	for i := range conns {
		conn, err := net.Dial("tcp", l.server.address)
		if err != nil {
			return sample{}, err
		}
		defer conn.Close() //nolint:errcheck // All is read by then.
		conns[i] = conn
	}
	waits := make([][]float64, connections)
	s, err := l.server.drive(connections, length, func(i int, end time.Time) (answered int, err error) {
		waits[i], err = l.converse(conns[i], end)
		return len(waits[i]), err
	})
	if err == nil {
		s.p99 = quantile(slices.Concat(waits...), 0.99)
	}
	return s, err
}

// converse returns how many microseconds each reply took. It asks at least once.
func (l *httpLoad) converse(conn net.Conn, end time.Time) (waits []float64, err error) {
	if err := conn.SetDeadline(end.Add(patience)); err != nil {
		return nil, err
	}
	buffer := make([]byte, 4096)
	for now := time.Now(); waits == nil || now.Before(end); {
		e := l.ring[l.sent.Add(1)%int64(len(l.ring))]
		if _, err := conn.Write(e.request); err != nil {
			return nil, err
		}
		body, err := readReply(conn, buffer)
		if err != nil {
			return nil, err
		}
		if !bytes.Contains(body, e.verdict) && l.check {
			return nil, fmt.Errorf("the reply is %s; want %s for\n%s", body, e.verdict, e.request)
		}
		asked := now
		now = time.Now()
		waits = append(waits, now.Sub(asked).Seconds()*1e6)
	}
	return waits, nil
}

// readReply returns the body of a short reply from a Go server.
func readReply(conn net.Conn, buffer []byte) ([]byte, error) {
	for have := 0; have < len(buffer); {
		n, err := conn.Read(buffer[have:])
		if err != nil {
			return nil, err
		}
		have += n
		head, body, whole := bytes.Cut(buffer[:have], []byte("\r\n\r\n"))
		if !whole {
			continue
		}
		_, digits, _ := bytes.Cut(head, []byte("Content-Length: "))
		digits, _, _ = bytes.Cut(digits, []byte("\r"))
		length, err := strconv.Atoi(string(digits))
		if err != nil || !bytes.HasPrefix(head, []byte("HTTP/1.1 200")) {
			return nil, fmt.Errorf("unexpected reply:\n%s", buffer[:have])
		}
		if len(body) >= length {
			return body, nil
		}
	}
	return nil, errors.New("the reply is too long")
}
