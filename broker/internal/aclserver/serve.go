package aclserver

import (
	"context"
	"log/slog"
	"net"

	"github.com/topicacl/topicacl/broker/internal/aclserver/rabbitmq"
	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
	"github.com/topicacl/topicacl/broker/internal/daemon"
	"github.com/topicacl/topicacl/broker/internal/metrics"
	"github.com/topicacl/topicacl/broker/internal/source"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/gate"
)

// serve answers requests until a signal stops it.
func serve(ctx context.Context, f *flags, address net.Addr, log *slog.Logger) error {
	ctx, hangups, release := daemon.Signals(ctx)
	defer release()

	credentials, err := f.credentials.load()
	if err != nil {
		return err
	}
	// While the policy loads, brokers wait in the socket's queue, and are not turned away.
	socket, err := listen(address)
	if err != nil {
		return err
	}
	defer socket.Close() //nolint:errcheck // It has usually been closed.

	f.Log = log
	g, rabbit, err := open(f.Config, f.rabbitmq)
	if err != nil {
		return err
	}
	defer g.Close()
	s := newServer(g, rabbit, credentials, log)
	if f.Metrics != "" {
		stop, err := metrics.Serve(f.Metrics, log, metrics.Collector{Gate: g}, s.faults.count)
		if err != nil {
			return err
		}
		defer stop()
	}

	ended := make(chan error)
	go func() { ended <- s.run(ctx, socket) }()
	log.Info("listening", "address", socket.Addr().String(), "tls", credentials.tls != nil)
	for {
		select {
		case <-hangups:
			if credentials, err := f.credentials.load(); err != nil {
				log.Error("reload refused, the old tokens and certificates stay in force", "error", err)
			} else {
				s.credentials.Store(credentials)
			}
			_ = g.Reload() // It logs its errors.
		case err := <-ended:
			return err
		}
	}
}

// open loads the policy, and returns its gate with the route for RabbitMQ, which inspects each load.
func open(c source.Config, rabbit rabbitmq.Config) (*source.Gate, route.Route, error) {
	c.RefusePartial = true                                  // None of these brokers asks about deliveries.
	c.GivesClaims = func() bool { return !rabbit.Expected } // Each route asks what its request gives.
	if c.Audit {
		c.Outcome = gate.Unknown // The broker's next source decides.
	}
	c.Engine = c.NewEngine(decide.WithSmallClients())
	backend := rabbitmq.New(rabbit, c.Engine, c.Log)
	g, err := source.Open(c)
	return g, backend.Route(), err
}
