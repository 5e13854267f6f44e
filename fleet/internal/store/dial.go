package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"

	"github.com/nats-io/nats.go"
)

// Dial connects once, but returns when ctx ends, however slow a server is to answer.
func (s Server) Dial(ctx context.Context) (*nats.Conn, error) {
	options, err := s.options()
	if err != nil {
		return nil, err
	}
	type result struct {
		nc  *nats.Conn
		err error
	}
	done := make(chan result)
	go func() {
		nc, err := options.Connect()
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
		if r.err != nil {
			return nil, fmt.Errorf("connect to NATS: %w", r.err)
		}
		return r.nc, nil
	case <-ctx.Done():
		return nil, fmt.Errorf("connect to NATS: no answer in time: %w", ctx.Err())
	}
}

// Open returns the store of the named fleet, on a connection of its own. It tries until ctx ends, for as
// long as the servers are out of reach or busy. A refused login or certificate is returned at once.
func Open(ctx context.Context, server Server, name string) (*Store, error) {
	if err := errors.Join(CheckName(name), server.Check()); err != nil {
		return nil, err
	}
	nc, err := persist(ctx, func() (*nats.Conn, error) {
		nc, err := server.Dial(ctx)
		if err != nil && (ctx.Err() != nil || mayPass(err)) {
			err = &UnavailableError{err}
		}
		return nc, err
	})
	if err != nil {
		return nil, err
	}
	s, err := New(nc, name)
	if err = cmp.Or(err, checkVersion(nc)); err != nil {
		nc.Close()
		return nil, err
	}
	return s, nil
}

// Close closes the connection.
func (s *Store) Close() { s.nc.Close() }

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
