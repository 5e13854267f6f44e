package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"

	"github.com/nats-io/nats.go"
)

// Dial calls connect once, but returns when ctx ends, however slow a server is to answer.
func Dial(ctx context.Context, connect func() (*nats.Conn, error)) (*nats.Conn, error) {
	type result struct {
		nc  *nats.Conn
		err error
	}
	done := make(chan result)
	go func() {
		nc, err := connect()
		select {
		case done <- result{nc, err}:
		case <-ctx.Done():
			if err == nil {
				nc.Close()
			}
		}
	}()
	select {
	case r := <-done:
		return r.nc, r.err
	case <-ctx.Done():
		return nil, fmt.Errorf("connect to NATS: no answer in time: %w", ctx.Err())
	}
}

// Redial is [Dial] until ctx ends, for as long as the servers are out of reach or
// busy. A refused login or certificate is returned at once.
func Redial(ctx context.Context, connect func() (*nats.Conn, error)) (*nats.Conn, error) {
	return persist(ctx, func() (*nats.Conn, error) {
		nc, err := Dial(ctx, connect)
		if err != nil && (ctx.Err() != nil || mayPass(err)) {
			err = &UnavailableError{err}
		}
		return nc, err
	})
}

func mayPass(err error) bool {
	if errors.Is(err, nats.ErrTLS) {
		return false
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Op != "remote error" // which is a TLS alert
	}
	// A full server's refusal comes as text alone.
	return errors.Is(err, nats.ErrNoServers) || errors.Is(err, io.EOF) || strings.Contains(err.Error(), "connections exceeded")
}
