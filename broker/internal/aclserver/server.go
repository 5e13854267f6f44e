package aclserver

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/topicacl/topicacl/broker/internal/aclserver/check"
	"github.com/topicacl/topicacl/broker/internal/aclserver/emqx"
	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
	"github.com/topicacl/topicacl/broker/internal/aclserver/vernemq"
	"github.com/topicacl/topicacl/broker/internal/source"
)

// limits bound what a caller can hold.
type limits struct {
	connections int
	request     time.Duration // to send a request, and as long again to take the reply
	idle        time.Duration
	farewell    time.Duration // in which open connections may still ask, once the server is stopping
}

// Connections stay idle for longer than VerneMQ and RabbitMQ keep theirs, so the broker closes
// first. EMQX keeps its own for good, and sends a request again if it meets the close.
var usualLimits = limits{connections: 4096, request: 10 * time.Second, idle: 5 * time.Minute, farewell: time.Second}

const maxHeader = 32 << 10

// A server answers for one gate on one socket.
type server struct {
	gate        *source.Gate
	routes      map[string]*route.Route // by name
	unknown     route.Route             // for any other path
	credentials atomic.Pointer[credentials]
	limits      limits
	faults      faults
	log         *slog.Logger
	draining    atomic.Bool
	seats       [rooms]chan struct{} // with a value for each that is taken
	acknowledge func(net.Conn)
}

func newServer(g *source.Gate, rabbit route.Route, c *credentials, log *slog.Logger) *server {
	s := &server{
		gate: g, routes: map[string]*route.Route{}, limits: usualLimits, faults: newFaults(log), log: log, acknowledge: acknowledge,
		// Only EMQX needs a denial in its own words. To the others, any stray reply is one.
		unknown: route.Route{Name: "none", Deny: emqx.Route().Deny, Abstain: emqx.Route().Abstain},
	}
	for _, rt := range []route.Route{emqx.Route(), vernemq.Route(), rabbit, check.Route(s.limits.request / 2)} {
		s.routes[rt.Name] = &rt
	}
	for r, seats := range seatsIn {
		s.seats[r] = make(chan struct{}, seats)
	}
	s.credentials.Store(c)
	return s
}

// run serves until ctx ends, and then until every request that has come is answered.
func (s *server) run(ctx context.Context, socket net.Listener) error {
	l := &listener{Listener: socket, server: s, open: map[*conn]struct{}{}}
	web := &http.Server{
		Handler:                      s,
		DisableGeneralOptionsHandler: true,
		ConnContext:                  withConn,
		ConnState:                    noteState,
		ReadTimeout:                  s.limits.request, // Past it the handler gives up on the body, and denies.
		WriteTimeout:                 2 * s.limits.request,
		IdleTimeout:                  s.limits.idle,
		MaxHeaderBytes:               maxHeader,
		ErrorLog:                     slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
	}
	defer context.AfterFunc(ctx, func() {
		s.draining.Store(true)
		l.stop()
	})()
	if err := web.Serve(l); ctx.Err() == nil {
		return errors.Join(err, web.Close())
	}

	// Shutdown would drop the requests that are on their way, and those that wait behind another.
	// So a connection ends with its next reply, or else when it has been still after the farewell.
	s.log.Info("stopping")
	for stopped := clock(); !l.isEmpty(); time.Sleep(quiet) {
		if lasted := clock() - stopped; lasted > s.limits.farewell+3*s.limits.request {
			return errors.Join(errors.New("stopped with requests unanswered"), web.Close())
		} else if lasted > s.limits.farewell {
			l.dropStill()
		}
	}
	return nil
}
